import { runInThisContext } from 'node:vm';
import { apply, ownProperty, ownString } from './built-ins';

/** What may give an `Error`'s frames other places than those at which they run. */
export type StackFormatter = 'plain' | 'node-source-maps' | 'foreign';

const OwnError = Error;
// Node falls back on the main realm's formatter, which is where Jest puts its own.
export const MainError = runInThisContext('Error') as ErrorConstructor;
const thisProcess = process;
const readSourceMapsEnabled = ownProperty(process, 'sourceMapsEnabled')?.get;

function hasForeignFormatter(errorClass: ErrorConstructor): boolean {
  const property = ownProperty(errorClass, 'prepareStackTrace');
  if (property?.get) return true;
  return property?.value !== undefined && ownString(property.value, 'name') !== 'ErrorPrepareStackTrace';
}

/** Tells which formatter is set, without running it. */
export function readStackFormatter(): StackFormatter {
  if (hasForeignFormatter(OwnError) || hasForeignFormatter(MainError)) return 'foreign';
  return readSourceMapsEnabled && apply(readSourceMapsEnabled, thisProcess, [])
    ? 'node-source-maps'
    : 'plain';
}
