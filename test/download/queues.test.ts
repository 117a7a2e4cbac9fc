import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { formatMagnet } from '../../src/wire/magnet.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { MiB, noise, urnHash } from './support/content.js';
import { startDownload } from './support/run.js';
import { startServent } from './support/servers.js';

const data = noise(2 * MiB);
const tree = { 'song.ogg': data };
const ID = '6a074979f3201edbf323b6425fef4a53';
const linkTo = (...servents) =>
  formatMagnet({ sha1: urnHash(data), name: 'song.ogg', size: data.length, sources: servents.map((s) => s.endpoint) });

/** Answers 503 with each set of headers in turn, then serves. It notes the time of each request. */
async function queuing(clock: VirtualClock, ...replies: string[][]) {
  const times = [];
  const servent = await startServent(data, ({ number, say, send, socket }) => {
    times.push(clock.now() / 1000);
    const headers = replies[number - 1];
    if (!headers) return send();
    say('HTTP/1.1 503 Queued', ...headers);
    if (headers.includes('Connection: close')) socket.end();
  });
  return { ...servent, times };
}

/** Moves the clock to just before the request is due, shows that none comes, and moves it on. */
async function expectPollAfter(seconds: number, clock: VirtualClock, servent) {
  const [count, due] = [servent.requests.length, clock.now() / 1000 + seconds];
  clock.advance(seconds * 1000 - 1);
  await new Promise((resolve) => setTimeout(resolve, 20));
  clock.advance(1);
  await until(() => servent.requests.length > count);
  expect(servent.times[count]).toBe(due);
}

test.for([
  [
    'PARQ',
    ['X-Queue: 1.0', `X-Queued: position=3; length=9; ETA=70; ID=${ID}`, 'Retry-After: 70'],
    71,
    'queued at position 3 of 9, ETA 1m10s',
  ],
  [
    'PARQ with no X-Queue',
    [`x-queued: id=${ID};LIFETIME=90;Position=2`, 'retry-after: 45'],
    46,
    'queued at position 2',
  ],
  ['PARQ with only a lifetime', [`X-Queued: ID=${ID}; lifetime=40`], 20, 'queued'],
  ['active queuing', ['X-Queue: position=2,length=5,limit=4,pollMin=45,pollMax=120'], 46, 'queued at position 2 of 5'],
  [
    'active queuing, spread out',
    ['X-Queue: POLLMAX=11', 'x-queue: pollmin=10, position=7'],
    10.5,
    'queued at position 7',
  ],
  ['active queuing with no times', ['X-Queue: position=1', 'Content-Length: 0'], 60, 'queued at position 1'],
  ['a plain 503', ['Retry-After: 250'], 250, 'busy (503); trying again in 4m10s'],
  ['a plain 503 with no time', [], 60, 'busy (503); trying again in 1m00s'],
])('waits as told by %s', async ([, headers, seconds, note]) => {
  const clock = new VirtualClock();
  const servent = await queuing(clock, headers);
  const run = await startDownload(linkTo(servent), { clock });
  expect(await run.noted(/./)).toMatchObject({ state: 'waiting', note });
  await expectPollAfter(seconds, clock, servent);
  await run.expectTree(tree);
  expect(servent.requests[1].headers['X-Queued']?.includes(ID) ?? false).toBe(headers.join().includes(ID));
  expect(servent.sockets.size).toBe(note.startsWith('queued') ? 1 : 2);
});

const far = [
  'X-Queue: 1.0',
  `X-Queued: position=1503; lifetime=3600; ID=${ID}`,
  'Retry-After: 600',
  'Connection: close',
];
const near = ['X-Queue: 1.0', `X-Queued: position=14; ID=${ID}`, 'Retry-After: 290'];

test('goes from the far part of a PARQ queue to the near part, each time naming its last position', async () => {
  const clock = new VirtualClock();
  const servent = await queuing(clock, far, near);
  const run = await startDownload(linkTo(servent), { clock });
  await run.noted(/position 1503/);
  await expectPollAfter(601, clock, servent);
  await run.noted(/position 14/);
  await expectPollAfter(291, clock, servent);
  await run.expectTree(tree);
  expect(servent.requests.slice(0, 3).map(({ headers }) => headers['X-Queued'])).toEqual([
    undefined,
    `position=1503; ID=${ID}`,
    `position=14; ID=${ID}`,
  ]);
  expect(servent.sockets.size).toBe(2);
});

test('keeps the ID, the port and the wait across a restart', async () => {
  const clock = new VirtualClock();
  const servent = await queuing(clock, far);
  const first = await startDownload(linkTo(servent), { clock });
  await first.noted(/position 1503/);
  // A copy made now is what kill -9 would leave, but for the lock.
  const out = join(scratchDir(), 'out');
  cpSync(first.out, out, { recursive: true, filter: (path) => !path.endsWith('lock') });
  await first.stop();
  clock.advance(100_000);
  const second = await startDownload(linkTo(servent), { clock, out });
  await second.noted(/position 1503/);
  await expectPollAfter(501, clock, servent);
  await second.expectTree(tree);
  const [before, after] = servent.requests.map(({ headers }) => headers);
  expect(after).toMatchObject({ 'X-Queued': `position=1503; ID=${ID}`, 'X-Node': before['X-Node'] });
});

function call(port: number, line: string, localAddress = '127.0.0.1') {
  const socket = connect({ port, host: '127.0.0.1', localAddress }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(line);
  return socket;
}

test('answers a QUEUE callback from a new address at once, and goes there from then on', async () => {
  const clock = new VirtualClock();
  const old = await queuing(clock, far);
  const run = await startDownload(linkTo(old), { clock });
  await run.noted(/position 1503/);
  old.close();
  clock.advance(601_000);
  await run.noted(/position 1503; out of reach/);

  const reply = ({ number, say, send }) =>
    number > 1 ? send() : say('HTTP/1.1 503 Queued', ...near, 'Connection: close');
  const moved = await startServent(data, reply, '127.0.0.2');
  moved.serve(call(await run.port(), `QUEUE ${ID} ${moved.address}\r\n`, '127.0.0.2'));
  await run.noted(/position 14$/);
  expect(moved.requests[0].headers).toMatchObject({ 'X-Queued': `position=1503; ID=${ID}`, 'X-Queue': '1.0' });
  await run.stop();

  const again = await startDownload(linkTo(old), { clock, out: run.out });
  await again.noted(/position 14$/);
  clock.advance(291_000);
  await again.expectTree(tree);
});

test('gives up on a servent that stays away past the lifetime of the place', async () => {
  const clock = new VirtualClock();
  const servent = await queuing(clock, far);
  const run = await startDownload(linkTo(servent), { clock });
  await run.noted(/position 1503/);
  servent.close();
  clock.advance(3_900_000);
  expect((await run.settle()).message).toBe('no source is left');
});

test('strangers on the port are turned away, and 600 idle ones do not keep a callback out', async () => {
  const clock = new VirtualClock();
  const servent = await queuing(clock, far);
  const run = await startDownload(linkTo(servent), { clock });
  await run.noted(/position 1503/);
  const port = await run.port();
  for (const line of [`QUEUE ${'0'.repeat(32)} 127.0.0.1:1\r\n`, `GIV 0:${ID}/x\n\n`, 'x'.repeat(1024)]) {
    await once(call(port, line).resume(), 'close');
  }
  const idle = [];
  while (idle.length < 600) await once(idle[idle.push(call(port, '', '127.0.0.3').resume()) - 1], 'connect');
  await until(() => idle.filter((socket) => !socket.destroyed).length === 8);
  servent.serve(call(port, `QUEUE ${ID} ${servent.address}\r\n`));
  await run.expectTree(tree);
});

test('a queued source ties up no part of the file', async () => {
  const clock = new VirtualClock();
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const other = await startServent(data, ({ send }) => void gate.then(() => send()));
  const run = await startDownload(linkTo(await queuing(clock, far), other), { clock });
  await run.noted(/position 1503/);
  open();
  await run.expectTree(tree);
  expect(run.sources().map(({ bytes }) => bytes)).toEqual([0, data.length]);
});
