// Whatever the network does, each hit ends under exactly one outcome, and the counts match what others saw.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { EMPTY, hit, nameOf, newGuid, noise, serialOf } from '../support/core-messages.js';
import { times } from '../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const isHit = (bytes) => nameOf(bytes) === 'hit';

const scenarios = fc.record({
  seed: fc.integer(),
  claimer: fc.constantFrom('gtk-gnutella', 'gtk-gnutella-own', 'limewire-oob-v2', 'osqh', 'silent'),
  querier: fc.constantFrom(QUERIER, QUERIER6),
  secure: fc.boolean(),
  osqhStrict: fc.constantFrom(false, false, true),
  osqhQueryBuffer: fc.constantFrom(4096, 262_144),
  osqhTotalBuffer: fc.constantFrom(8192, 1 << 25),
  udpRate: fc.constantFrom(1024, 65_536),
  loss: fc.constantFrom(0, 0.1, 0.5),
  repeats: fc.constantFrom(0, 0.3),
  jitterMs: fc.constantFrom(0, 50, 3000),
  sendFailures: fc.constantFrom(0, 0.1),
  linkFaults: fc.constantFrom(0, 0.05),
});

function run({ seed, claimer, loss, repeats, jitterMs, sendFailures, linkFaults, ...options }) {
  const random = seededRandom(seed);
  const chance = (odds) => random.fraction() < odds;
  const pick = (items) => items[randomBelow(random, items.length)];
  const search = new Search({ ...options, families: [4, 6], maxRoutes: 100, seed });
  const { clock, core } = search;

  const carried = [];
  const seen = search.attach(claimer, (deliver, bytes) => {
    const copies = chance(loss) ? 0 : chance(repeats) ? 2 : 1;
    if (isHit(bytes)) carried.push(...times(copies, () => serialOf(bytes)));
    times(copies, () => clock.after(10 + random.fraction() * jitterMs, deliver));
  });
  const transmit = search.transmit;
  search.transmit = (bytes, to, done) => {
    const complete = (sent) => (chance(0.5) ? done(sent) : clock.after(1, () => done(sent)));
    if (chance(sendFailures)) complete(false);
    else transmit(bytes, to, complete);
  };

  const links = times(3, () => search.ultrapeer());
  const muids = links.map((link) => search.ask(options.querier, link));
  const responders = times(3, () => search.ultrapeer());
  const sent = [];
  const expectBalance = () => {
    const { received, buffered, outcomes, tcpReasons } = core.stats.hits;
    const volumes = [buffered, ...Object.values(outcomes)];
    const held = [...core.hits.shortcut.active.values()].flatMap(({ buffer }) => buffer.hits);
    const total = { messages: sent.length, bytes: sum(sent.map(({ length }) => length)) };
    // After every step, where `expect` would take most of the test's time.
    const counted = { messages: sum(volumes.map((v) => v.messages)), bytes: sum(volumes.map((v) => v.bytes)) };
    assert.deepEqual([received, counted], [total, total]);
    assert.deepEqual(
      [held.length, sum(Object.values(tcpReasons))],
      [buffered.messages, outcomes.relayedByTcp.messages],
    );
    assert.ok(buffered.bytes <= options.osqhTotalBuffer);
  };

  for (let step = 0; step < 60; step++) {
    const muid = chance(0.03) ? newGuid() : pick(muids);
    const shape = { entries: pick([1, 1, 2, 5, 20, 70]), ttl: pick([2, 5, 5, 5]), firewalled: chance(0.2) };
    const oddity = chance(0.05) ? pick([{ trailer: EMPTY }, { fields: { SB: EMPTY } }, { hops: 20 }]) : {};
    sent.push(hit(muid, { ...shape, padding: noise(pick([0, 300, 1500])), ...oddity }));
    pick(responders).send(sent.at(-1));
    if (chance(linkFaults)) pick(links).close();
    pick(links).full = chance(4 * linkFaults);
    clock.advance(pick([0, 0, 0, 30, 300, 2000]));
    expectBalance();
  }
  clock.advance(300_000);
  expectBalance();
  const byTcp = links.flatMap((link) => link.take('hit')).map(serialOf);
  return { search, sent, seen, carried, byTcp, byUdp: search.takeUdp().filter(isHit).map(serialOf) };
}

it('adds up under lost, repeated and reordered datagrams, closing links, failing sends and full buffers', () => {
  const reached = new Set();
  const property = fc.property(scenarios, (scenario) => {
    const { search, sent, seen, carried, byTcp, byUdp } = run(scenario);
    const { buffered = 0, relayedByTcp = 0, deliveredByUdp = 0 } = search.outcomes;
    expect([buffered, relayedByTcp, deliveredByUdp]).toEqual([0, byTcp.length, byUdp.length]);
    const left = new Set([...byTcp, ...byUdp]);
    expect(left.size, 'no hit leaves twice').toBe(byTcp.length + byUdp.length);
    expect(sent.filter((one) => left.has(serialOf(one)))).toHaveLength(left.size);
    expect(seen.map(({ bytes }) => serialOf(bytes)).sort()).toEqual(carried.sort());
    const neverOurFault = ['accepted', 'duplicate', 'overClaim', 'unrequested'];
    expect(seen.filter(({ verdict }) => !neverOurFault.includes(verdict))).toEqual([]);
    if (!scenario.osqhStrict) expect(search.outcomes.declined, 'no model ever declines').toBeUndefined();
    for (const name of Object.keys({ ...search.outcomes, ...search.tcpReasons })) reached.add(name);
  });
  fc.assert(property, { seed: 2011, numRuns: 100 });
  const outcomes = 'deliveredByUdp noRoute linkClosed sendQueueFull loop unclaimed declined queryDone';
  const reasons = 'queryBufferFull totalBufferFull claimTooSmall countAlreadyClaimed udpFailed tooLarge';
  expect([...reached]).toEqual(expect.arrayContaining(`${outcomes} ${reasons}`.split(' ')));
});

it('loses no hit to gtk-gnutella or an OSQH claimer on a network that only delays and repeats', () => {
  const property = fc.property(scenarios, (scenario) => {
    fc.pre(!['silent', 'limewire-oob-v2'].includes(scenario.claimer));
    const { search, sent, seen, byTcp } = run({ ...scenario, loss: 0, linkFaults: 0, osqhStrict: false });
    const accepted = seen.filter(({ verdict }) => verdict === 'accepted').map(({ bytes }) => serialOf(bytes));
    const { noRoute = 0, loop = 0 } = search.outcomes;
    expect(new Set([...accepted, ...byTcp]).size).toBe(sent.length - noRoute - loop);
  });
  fc.assert(property, { seed: 2012, numRuns: 40 });
});
