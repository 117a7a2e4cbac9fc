import { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { VirtualClock } from '../../../src/base/clock.js';
import { errorMessage, UserError } from '../../../src/base/errors.js';
import { dial, isLocalFailure } from '../../../src/net/dialling/dial.js';
import { MAX_ADDRESSES_PER_NAME, resolveAll } from '../../../src/net/dialling/resolve.js';
import { listen } from '../../support/node.js';

const systemError = (code: string, syscall = 'connect') =>
  Object.assign(new Error(`${syscall} ${code} 192.0.2.1:80`), { code, syscall });

/** Each address connects after so many milliseconds, or fails at once with a code. No packet is sent. */
async function race(addresses: Record<string, number | string>, signal?: AbortSignal) {
  const [clock, sockets] = [new VirtualClock(), [] as Socket[]];
  const open = ({ ip }: { ip: string }) => {
    const [socket, fate] = [new Socket(), addresses[ip]!];
    if (typeof fate === 'string') socket.destroy(systemError(fate));
    else if (fate < Infinity) clock.after(fate, () => socket.destroyed || socket.emit('connect'));
    return (sockets.push(socket), socket);
  };
  let outcome;
  dial({ host: 'far.test', port: 80 }, { clock, open, signal, lookUp: async () => Object.keys(addresses) }).then(
    ({ target }) => (outcome = target.ip),
    (error) => (outcome = error),
  );
  while ((await nextTurn(), !outcome)) clock.advance(10);
  const ms = clock.now();
  clock.advance(60_000);
  return { outcome, ms, left: sockets.filter((socket) => !socket.destroyed).length };
}

describe('a name with several addresses', () => {
  test.for([
    ['a slow one, then one with no route', { '192.0.2.1': 320, '2001:db8::1': 'ENETUNREACH' }, '192.0.2.1', 320],
    ['a slow one, then a silent one', { '192.0.2.1': 3000, '192.0.2.2': Infinity }, '192.0.2.1', 3000],
    ['a silent one, then a good one', { '192.0.2.1': Infinity, '192.0.2.2': 20 }, '192.0.2.2', 270],
    ['a shut one, then a good one', { '192.0.2.1': 'ECONNREFUSED', '192.0.2.2': 20 }, '192.0.2.2', 20],
    ['two good ones', { '192.0.2.1': 20, '192.0.2.2': 20 }, '192.0.2.1', 20],
  ] as const)('is reached through %s, and one socket is left', async ([, addresses, outcome, ms]) => {
    expect(await race(addresses)).toEqual({ outcome, ms, left: 1 });
  });

  test("gives each address's reason, and the remedy for the one that got furthest", async () => {
    const { outcome, left } = await race({ '2001:db8::1': 'ENETUNREACH', '192.0.2.1': 'ECONNREFUSED' });
    expect(errorMessage(outcome)).toBe(
      'no route to its network (ENETUNREACH) at [2001:db8::1]:80, nothing listens there (ECONNREFUSED) at 192.0.2.1:80; ' +
        'check the port, and that the server runs',
    );
    expect([isLocalFailure(outcome), left]).toEqual([false, 0]);
    expect(isLocalFailure((await race({ '192.0.2.1': 'ENETUNREACH', '192.0.2.2': 'EMFILE' })).outcome)).toBe(true);
  });

  test('is given up after ten seconds of silence, or when the caller says so', async () => {
    expect(await race({ '192.0.2.1': Infinity })).toMatchObject({
      outcome: { code: 'ETIMEDOUT' },
      ms: 10_000,
      left: 0,
    });
    const stop = new AbortController();
    const racing = race({ '192.0.2.1': Infinity }, stop.signal);
    await nextTurn().then(() => stop.abort(new Error('enough')));
    expect(await racing).toMatchObject({ outcome: { message: 'enough' }, left: 0 });
  });

  test('has its families take turns, up to a limit', async () => {
    const lookUp = async () => ['2001:db8::1', ...Array.from({ length: 40 }, (_, at) => `192.0.2.${at + 1}`)];
    const found = await resolveAll({ host: 'far.test', port: 1 }, { prefer: 4, lookUp });
    expect(found.slice(0, 3).map(({ ip }) => ip)).toEqual(['192.0.2.1', '2001:db8::1', '192.0.2.2']);
    expect(found).toHaveLength(MAX_ADDRESSES_PER_NAME);
  });

  test('is reached over real sockets', async () => {
    const { address, next } = await listen('127.0.0.3');
    const lookUp = async () => ['127.0.0.2', address.ip];
    const { socket, target } = await dial({ host: 'two.test', port: address.port }, { lookUp });
    await next();
    socket.destroy();
    expect(target).toEqual(address);
  });
});

const circular = new Error('round');
circular.cause = circular;

test.for([
  [new AggregateError([systemError('ETIMEDOUT'), new Error('other')]), 'no answer in time (ETIMEDOUT), other'],
  [new Error('fetch failed', { cause: systemError('ENETDOWN') }), /^fetch failed: the network is down .*; check this/],
  [new Error('cannot save: disk', { cause: new Error('disk') }), 'cannot save: disk'],
  [Object.assign(new Error('ENOSPC: full'), { code: 'ENOSPC' }), 'ENOSPC: full; free some space on that disk'],
  [Object.assign(new Error(), { code: 'EODD' }), 'EODD'],
  [new AggregateError([]), 'AggregateError'],
  [new UserError('no such file', { cause: systemError('ENETDOWN') }), 'no such file'],
  [circular, 'round'],
  ['', 'an unknown error'],
  [undefined, 'an unknown error'],
] as const)('an error always has its reason: %#', ([error, expected]) => {
  if (typeof expected === 'string') expect(errorMessage(error)).toBe(expected);
  else expect(errorMessage(error)).toMatch(expected);
});
