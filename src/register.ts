import { startLogMode } from './log/log-mode';

startLogMode(process.env);
