// Some of Node's JavaScript is slow for a reason that has a cure of its own, whoever calls it. Its frames say so.
import { type Frame, isFormatterEntry } from '../../stack/frame';
import type { KeptFrame } from '../../stack/frame-filter';

const NODE_WORK: readonly (readonly [api: string, isIn: (frame: Frame) => boolean])[] = [
  ['Error.prepareStackTrace', isFormatterEntry],
  // `console.log`, `console.dir` and `util.format` all spend their time here.
  ['util.inspect', ({ file }) => file === 'node:internal/util/inspect'],
];

/** Names such work, if it runs beneath the innermost frame of the app's. `kept` is what the frame filter kept. */
export function nodeWorkIn(frames: readonly Frame[], kept: readonly KeptFrame[]): string | undefined {
  const beneath = frames.slice(0, kept.find(({ origin }) => origin.role === 'app')?.index);
  return NODE_WORK.find(([, isIn]) => beneath.some(isIn))?.[0];
}
