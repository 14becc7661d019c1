// The app's own spans, with and without the integration, through a `close`.
import { expect } from 'vitest';
import { compare } from '../differential/compare.js';
import { spansOf } from './traces.js';

/** It prints each step of the app's and each span that the client captures, so any delay changes their order. */
export const JOBS_APP = `
  const { start, ready } = require('subject');
  const Sentry = start({ allow: { startup: false } }, { tracesSampleRate: 1, traceLifecycle: process.env.LIFECYCLE });
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const client = Sentry.getClient();
  const isOwn = (name) => /^(job|step) /.test(name);
  client.on('processSpan', ({ name }) => isOwn(name) && console.log('captured', name));
  client.on('beforeSendEvent', ({ type, transaction }) => type === 'transaction' && isOwn(transaction) && console.log('sent', transaction));
  const hold = () => Atomics.wait(cell, 0, 0, 30);
  ready().then(async () => {
    for (const id of ['alice', 'bob', 'carol', 'dave']) {
      Sentry.setUser({ id });
      await Sentry.startSpan({ name: 'job of ' + id }, async () => Sentry.startSpan({ name: 'step of ' + id }, hold));
      console.log('ended', id);
    }
    console.log(await Sentry.close(10_000));
  });`;

const outline = ({ receiver }) =>
  [
    ...receiver.itemsOf('transaction').map(({ transaction, user }) => `${transaction}: ${user?.id}`),
    ...spansOf({ receiver })
      .filter(({ attributes }) => attributes['sentry.op'] !== 'event_loop.block')
      .map(({ name, description, attributes }) => `${name ?? description}: ${attributes['user.id']}`),
  ].sort();

export async function compareSpans(app, LIFECYCLE) {
  const { stdout, plain, watched, detected } = await compare(app, { env: { LIFECYCLE } });
  expect([stdout.match(/^(sent|captured) job/gm).length, stdout.endsWith('true\n')]).toEqual([4, true]);
  expect(outline(watched)).toEqual(outline(plain));
  expect([spansOf(plain).length, detected]).toEqual([8, ['Atomics.wait']]);
}
