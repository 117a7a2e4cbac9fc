import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ArrivalOrder } from '../../src/upload/queue/arrival-order.js';
import { OTHER_FILE, queueRig } from './support/queue-rig.js';

const plans = fc.array(
  fc.record({
    protocol: fc.constantFrom('parq', 'active', 'passive'),
    arrivesAfter: fc.integer({ min: 0, max: 40 }),
    uploadSeconds: fc.integer({ min: 1, max: 400 }),
    /** Where between the earliest and the latest allowed moment it asks. */
    lateness: fc.integer({ min: 0, max: 99 }),
    breaksConnection: fc.boolean(),
    changesFile: fc.boolean(),
    conduct: fc.constantFrom('good', 'good', 'good', 'good', 'vanishes', 'hammers'),
  }),
  { minLength: 2, maxLength: 90, size: 'max' },
);

/** Runs the clients to the end. For each one served, notes the earlier rule-abiding clients that still waited. */
function simulate(uploadSlots, clients) {
  const { clock, client, queue } = queueRig({ uploadSlots });
  const waiting = new Set<number>();
  const services = [];
  let uploading = 0;
  let arrival = 0;
  clients.forEach((plan, number) => {
    const self = client(plan.protocol);
    const ask = () => {
      const changes = plan.protocol !== 'active' && plan.changesFile && self.told ? { sha1: OTHER_FILE } : {};
      const verdict = self.ask(changes);
      if (verdict.outcome === 'serve') {
        waiting.delete(number);
        const overtaken = [...waiting].filter((other) => other < number).length;
        services.push({ number, overtaken, slotsLeft: uploadSlots - ++uploading });
        clock.after(1000 * plan.uploadSeconds, () => {
          uploading--;
          self.finish();
        });
      } else if (verdict.outcome === 'wait' && plan.conduct !== 'vanishes') {
        const { retryAfter, lifetime } = verdict.reply;
        if (plan.protocol === 'parq' && plan.breaksConnection) self.disconnect();
        const seconds = plan.conduct === 'hammers' ? 5 : retryAfter + ((lifetime - retryAfter) * plan.lateness) / 100;
        clock.after(1000 * seconds, ask);
      }
    };
    clock.after(1000 * (arrival += plan.arrivesAfter), () => {
      if (plan.conduct === 'good') waiting.add(number);
      ask();
    });
  });
  clock.advance(48 * 3600_000);
  return { services, waiting, queue };
}

it('serves clients that follow the rules in order of arrival, whatever their kind', () => {
  const property = fc.property(plans, (clients) => {
    const served = simulate(1, clients).services.map(({ number }) => number);
    const good = [...clients.keys()].filter((number) => clients[number].conduct === 'good');
    expect(served.filter((number) => good.includes(number))).toEqual(good);
    expect(served).toEqual(served.toSorted((a, b) => a - b));
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});

it('with several slots, serves a client only while a slot is free for each one that came before it', () => {
  const property = fc.property(fc.integer({ min: 2, max: 6 }), plans, (slots, clients) => {
    const { services, waiting, queue } = simulate(slots, clients);
    expect(services.filter(({ overtaken, slotsLeft }) => overtaken > slotsLeft)).toEqual([]);
    expect([waiting.size, queue.length, queue.slots.used]).toEqual([0, 0, 0]);
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});

it('finds the same positions and bytes ahead as a plain list', () => {
  const steps = fc.array(fc.tuple(fc.nat(3), fc.nat(), fc.nat(2 ** 30)), { maxLength: 600, size: 'max' });
  const property = fc.property(steps, (moves) => {
    const order = new ArrivalOrder();
    const list = [];
    for (const [kind, pick, weight] of moves) {
      if (kind < 2 || list.length === 0) {
        list.push({ weight: 0 });
        order.append(list.at(-1));
      } else if (kind === 2) order.remove(list.splice(pick % list.length, 1)[0]);
      else order.setWeight(list[pick % list.length], (list[pick % list.length].weight = weight));
    }
    const ahead = (at) => list.slice(0, at).reduce((sum, item) => sum + item.weight, 0);
    const found = list.map((item) => [order.positionOf(item), order.weightAhead(item)]);
    expect(found).toEqual(list.map((_, at) => [at + 1, ahead(at)]));
  });
  fc.assert(property, { seed: 6, numRuns: 100 });
});
