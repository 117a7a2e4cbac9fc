// The judge of OSQH is the same search without it. TWIN_WORLDS=20000 runs more seeds, and TWIN_SEED=7 starts at another.
import { expect, it } from 'vitest';
import { serialOf } from '../../support/core-messages.js';
import { planOf } from './plan.js';
import { World } from './world.js';

const WORLDS = Number(process.env.TWIN_WORLDS ?? 100);
const FIRST_SEED = Number(process.env.TWIN_SEED ?? 1);
const MOST_LATE_MS = 2000;
/** Real timers fire late, which the virtual clock's never do. */
const TIMER_SLACK_MS = 50;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** The stated limit: what is late by a deadline or two may find that a relay on its way has stopped meanwhile. */
function isCutOff({ stop }, farthestRelay, arrivalByTcp) {
  return stop !== undefined && stop.relay <= farthestRelay && arrivalByTcp >= stop.at - MOST_LATE_MS;
}

/** What the searcher or a responder could tell from the twin without OSQH, as lines to show. */
function differences(plan, tcp, osqh) {
  const found = [];
  const compare = (kind, index, farthestRelay) => {
    const [byTcp, withOsqh] = [tcp[kind].get(index), osqh[kind].get(index)];
    if (byTcp === undefined) return;
    if (withOsqh === undefined && !isCutOff(plan, farthestRelay, byTcp)) found.push(`${kind} lost`);
    if (withOsqh - byTcp > MOST_LATE_MS - TIMER_SLACK_MS) found.push(`${kind} late`);
  };
  for (const answer of plan.searches.flatMap(({ answers }) => answers)) {
    const { message, responder } = answer;
    // A relay that stops sends on what it holds itself, so only one nearer to the querier can cut a hit off.
    for (let entry = 0; entry < message[23]; entry++)
      compare('results', serialOf(message) + entry, responder.relay - 1);
    compare('pushes', serialOf(message), responder.relay);
  }
  return [...new Set(found)].map((what) => `seed ${plan.seed}: ${found.filter((one) => one === what).length} ${what}`);
}

it('brings every result and Push of the world without OSQH, at most 2 s later', { timeout: 1000 * WORLDS }, () => {
  const failures = [];
  const totals = { results: 0, pushes: 0, hits: 0, hitsByUdp: 0, worldsWithUdp: 0, mostLateMs: 0 };
  const reasons = new Set();

  for (let seed = FIRST_SEED; seed < FIRST_SEED + WORLDS; seed++) {
    const plan = planOf(seed);
    const [tcp, osqh] = [false, true].map((usesOsqh) => new World(plan, usesOsqh).run());
    failures.push(...differences(plan, tcp, osqh));

    // The twin that judges must itself work: with no relay stopped, all arrives there.
    const answers = plan.searches.flatMap((search) => search.answers);
    const planned = [
      sum(answers.map(({ message }) => message[23])),
      answers.filter((one) => one.pushAfterMs >= 0).length,
    ];
    if (!plan.stop) expect([tcp.results.size, tcp.pushes.size], `seed ${seed}`).toEqual(planned);
    const byUdp = (world) => sum(world.relays.map(({ stats }) => stats.hits.acknowledged.messages));
    expect(byUdp(tcp)).toBe(0);

    totals.results += tcp.results.size;
    totals.pushes += tcp.pushes.size;
    totals.hits += answers.length;
    totals.hitsByUdp += byUdp(osqh);
    totals.worldsWithUdp += +(byUdp(osqh) > 0);
    for (const [index, at] of tcp.results)
      totals.mostLateMs = Math.max(totals.mostLateMs, (osqh.results.get(index) ?? at) - at);
    for (const { stats } of osqh.relays)
      for (const [reason, count] of Object.entries(stats.hits.tcpReasons)) if (count > 0) reasons.add(reason);
  }

  if (process.env.TWIN_WORLDS)
    console.log(totals, `${new Set(failures.map((line) => line.split(':')[0])).size} worlds fail`);
  expect(failures).toEqual([]);
  // Keeping all on TCP would pass the above. So the shortcut must have been taken, and have failed in every way.
  expect(totals.worldsWithUdp / WORLDS).toBeGreaterThan(0.3);
  expect(totals.hitsByUdp / totals.hits).toBeGreaterThan(0.05);
  const expected = `offerUnacknowledged noClaim claimTooSmall hitUnacknowledged flushed passedOver unreachable
    neighbour decidedEarlier manyHops firewalledResponder`;
  expect([...reasons]).toEqual(expect.arrayContaining(expected.split(/\s+/)));
});

it("takes a rare search's hits by UDP in a calm world, wherever a relay with OSQH is not the querier's neighbour", () => {
  let checked = 0;
  for (let seed = 1; checked < 20; seed++) {
    const plan = planOf(seed, true);
    const mayDivert = ({ responder: { relay, firewalled } }) => relay > 0 && plan.relays[relay].osqh && !firewalled;
    const answers = plan.searches[0].answers
      .filter((answer) => mayDivert(answer) && answer.message[23] <= 5)
      .slice(0, 9);
    if (answers.length === 0) continue;
    const world = new World({ ...plan, searches: [{ ...plan.searches[0], answers }] }, true).run();
    const byUdp = sum(world.relays.map(({ stats }) => stats.hits.acknowledged.messages));
    expect([byUdp, world.results.size], `seed ${seed}`).toEqual([
      answers.length,
      sum(answers.map(({ message }) => message[23])),
    ]);
    checked++;
  }
});
