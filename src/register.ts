import { startLogMode } from './reporting/log/log-mode';

startLogMode();
