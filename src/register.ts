import { startLogMode } from './reporters/log/log-mode';

startLogMode(process.env);
