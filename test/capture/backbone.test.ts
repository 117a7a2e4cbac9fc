import { expect, it } from 'vitest';
import { simulate } from '../../bench/backbone/simulation.js';

const scenario = {
  ...{ ultrapeers: 8, degree: 2, uplinkBytesPerSecond: 64 * 1024, searchesPerSecond: 10, distances: [0, 0, 1] },
  ...{ warmUpMs: 0, measuredMs: 3000, patienceMs: 12_000 },
};

it("gives the backbone's searchers every result on links with room, by TCP or by UDP", () => {
  const [without, withOsqh] = [false, true].map((osqh) => simulate({ ...scenario, osqh }));
  expect(without.resultsHeld).toBeGreaterThan(50);
  for (const outcome of [without, withOsqh])
    expect(outcome).toMatchObject({ resultsReceived: without.resultsHeld, queriesDropped: 0 });
  expect([without.udpShare, withOsqh.udpShare > 0]).toEqual([0, true]);
  expect(withOsqh.hitBytes).toBeLessThan(without.hitBytes / 10);
});
