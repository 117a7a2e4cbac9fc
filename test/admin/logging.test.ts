import { PassThrough } from 'node:stream';
import { expect, it } from 'vitest';
import { atLogLevel } from '../../src/admin/log-level.js';
import { createLog, MAX_LOG_BACKLOG } from '../../src/admin/logging.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { until } from '../support/wait.js';
import { HOSTILE, UNSAFE } from './support.js';

const pipe = (properties = {}) => Object.assign(new PassThrough({ encoding: 'utf8' }), properties);

it('writes JSON to a pipe, with no raw control character', () => {
  const output = pipe();
  createLog(output).warn({ userAgent: HOSTILE }, HOSTILE);
  const line = output.read();
  expect(line).not.toMatch(UNSAFE);
  expect(JSON.parse(line)).toEqual({
    level: 'warn',
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    userAgent: HOSTILE,
    msg: HOSTILE,
  });
});

it('writes readable lines to a terminal', () => {
  const output = pipe({ isTTY: true });
  createLog(output).info({ peer: 3, role: 'leaf', name: 'two words', agent: 'a\x1b' }, 'link\nup');
  expect(output.read()).toMatch(
    /^\d\d:\d\d:\d\d info {2}link\\x0aup peer=3 role=leaf name="two words" agent=a\\x1b\n$/,
  );
});

it('holds a bounded backlog for a stalled reader, and counts what it lost', async () => {
  const output = pipe();
  const log = createLog(output);
  for (let i = 0; i < 3000; i++) log.info({}, 'x'.repeat(1000));
  expect(output.writableLength).toBeLessThan(MAX_LOG_BACKLOG + 2000);
  let text = '';
  output.on('data', (chunk) => (text += chunk));
  await until(() => output.writableLength === 0);
  log.info({}, 'back');
  await until(() => text.includes('back'));
  const lines = text.trimEnd().split('\n');
  expect(JSON.parse(lines.pop()!).logLinesLost + lines.length).toBe(3000);
});

it('follows the log level as it changes', () => {
  const [output, settings] = [pipe(), defaultSettings()];
  const log = atLogLevel(createLog(output), settings);
  for (const level of ['info', 'debug', 'silent'] as const) {
    settings.logLevel = level;
    log.debug({}, `debug at ${level}`);
    log.error({}, `error at ${level}`);
  }
  expect(output.read().match(/\w+ at \w+/g)).toEqual(['error at info', 'debug at debug', 'error at debug']);
});
