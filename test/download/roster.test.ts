import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { MAX_RUNNING, MAX_SOURCES, Roster } from '../../src/download/roster.js';
import { Later, Unfit } from '../../src/download/source-errors.js';

const forever = (_job, signal: AbortSignal) => new Promise((resolve) => signal.addEventListener('abort', resolve));
const source = (kind: string, name: number, run = forever) => ({ kind, name: String(name), bytes: 0, run });

async function running(sources) {
  const clock = new VirtualClock();
  const roster = new Roster({ clock });
  for (const each of sources) roster.add(each);
  void roster.run(new AbortController().signal, false);
  await nextTurn();
  return { roster, clock, count: (state: string) => roster.entries.filter((entry) => entry.state === state).length };
}

test('only so many sources are known, and only so many of a kind run', async () => {
  const { roster, count } = await running(Array.from({ length: 600 }, (_, index) => source('peer', index)));
  expect([roster.entries.length, count('running')]).toEqual([MAX_SOURCES, MAX_RUNNING.peer]);
  expect(roster.addAtOnce(source('peer', 1000))).toBe(false);
});

test('dead peers make room for new ones', async () => {
  const dead = Array.from({ length: 499 }, (_, index) => source('peer', index, () => Promise.reject(new Unfit('no'))));
  const { roster } = await running([source('mirror', 0), ...dead]);
  expect([roster.addAtOnce(source('peer', 1000)), roster.entries.length]).toEqual([true, MAX_SOURCES]);
});

test('busy mirrors give their turn to the next, and are asked less and less often', async () => {
  const times = [];
  const busy = async (job) => {
    times.push(job.clock.now() / 1000);
    throw new Later('busy');
  };
  const { clock, count } = await running(
    [0, 1, 2, 3].map((name) => source('mirror', name, busy)).concat(source('mirror', 4)),
  );
  expect([count('resting'), count('running')]).toEqual([4, 1]);
  while (clock.now() < 400_000) await nextTurn(clock.advance(1000));
  expect([...new Set(times)]).toEqual([0, 1, 3, 7, 15, 31, 63, 127, 247, 367]);
});
