/** Windows has no signals that one process can send to another, and no `mkfifo`. */
export const IS_WINDOWS = process.platform === 'win32';
