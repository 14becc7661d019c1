import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';

// A program that takes a while stands in for a PDF converter.
const CONVERTER = ['--eval', 'setTimeout(() => {}, 150)'];

export function printInvoice() {
  execFileSync(process.execPath, CONVERTER);
}

export async function printInvoiceAsync() {
  await promisify(execFile)(process.execPath, CONVERTER);
}
