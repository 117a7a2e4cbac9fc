import { expect, it } from 'vitest';
import { simulate } from '../../bench/mesh/simulation.js';
import { createWorld } from '../../bench/mesh/world.js';

const world = createWorld({ ultrapeers: 40, degree: 4, leavesEach: 3, searches: 15 }, 1);

it('takes most hit bytes off the links of a small mesh, and loses no hit with the datagrams', () => {
  const without = simulate(world, { adoption: 0, loss: 0, querier: 'proxy' });
  const full = simulate(world, { adoption: 1, loss: 0, querier: 'proxy' });
  const lossy = simulate(world, { adoption: 1, loss: 0.2, querier: 'proxy' });
  expect(without.hitsSent).toBeGreaterThan(100);
  expect([without.hitsReceived, without.bytes.udp]).toEqual([without.hitsSent, 0]);
  expect(full.hitsReceived).toBe(full.hitsSent);
  // What is left came from the leaves of the querier's neighbours.
  expect(full.bytes.hitsBetweenUltrapeers).toBeLessThan(0.1 * without.bytes.hitsBetweenUltrapeers);
  expect(lossy.hitsReceived).toBe(lossy.hitsSent);
});
