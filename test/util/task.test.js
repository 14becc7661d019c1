import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { runAtOnce, runInSlices } from '../../src/util/task.ts';
import { temporaryFolder, writeFiles } from '../support/app.js';
import { IS_WINDOWS } from '../support/platform.js';
import { atEnd } from '../support/cleanup.js';

describe.skipIf(IS_WINDOWS).each([runAtOnce, runInSlices])('%o', (run) => {
  let folder;
  beforeAll(async () => {
    folder = temporaryFolder();
    writeFiles(folder, { file: 'some text', 'folder/file': '' });
    execFileSync('mkfifo', [path.join(folder, 'pipe')]);
    // Opening a socket fails, so a result for it shows that it was not opened.
    const server = net.createServer().listen(path.join(folder, 'socket'));
    atEnd(() => void server.close());
    await once(server, 'listening');
  });

  function* read(name) {
    const result = yield { path: path.join(folder, name), start: 5, length: 100 };
    return result && [String(result.bytes), result.isSpecial];
  }

  test.each([
    ['reads a regular file', 'file', ['text', false]],
    ['does not open a pipe', 'pipe', ['', true]],
    ['does not open a socket', 'socket', ['', true]],
    ['does not open a folder', 'folder', ['', true]],
    ['gives nothing for a missing file', 'missing', undefined],
  ])('%s', async (_, name, expected) => {
    expect(await run(read(name))).toEqual(expected);
  });
});
