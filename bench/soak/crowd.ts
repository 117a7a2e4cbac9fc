import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Role } from '../../src/routing/peer.js';
import { pick } from './ledger.js';
import { Neighbour, type Surroundings } from './neighbour.js';

export const SIZE: Record<Role, number> = { ultrapeer: 40, leaf: 200 };

/** Enough to fill the node's largest table, of 50,000 hits seen for leaves, within the ten minutes that a route lives. */
const PER_SECOND = {
  queries: 80,
  leafSearches: 6,
  guessSearches: 10,
  pongs: 5,
  replacedLinks: 1,
  abandonedHandshakes: 0.2,
};

/** These many of the ultrapeers bring the queries of the queriers that acknowledge. */
const STEADY_ULTRAPEERS = 12;
const STEP_MS = 50;

/** The node's neighbours, coming and going. */
export class Crowd {
  private readonly present: Record<Role, Neighbour[]> = { ultrapeer: [], leaf: [] };

  constructor(private readonly around: Surroundings) {}

  async gather(): Promise<void> {
    for (const role of ['ultrapeer', 'leaf'] as const) {
      for (let count = 0; count < SIZE[role]; count++) {
        const isSteady = role === 'ultrapeer' && count < STEADY_ULTRAPEERS;
        this.present[role].push(await Neighbour.connect(role, this.around, isSteady));
      }
    }
  }

  async runUntil(end: number): Promise<void> {
    const searcher = (role: Role): Neighbour => pick(this.present[role].filter(({ searches }) => searches));
    await Promise.all([
      repeat(PER_SECOND.queries, end, () => searcher('ultrapeer').search()),
      repeat(PER_SECOND.leafSearches, end, () => searcher('leaf').search()),
      repeat(PER_SECOND.guessSearches, end, () => this.around.udp.searchByGuess()),
      repeat(PER_SECOND.pongs, end, () => pick(this.present.ultrapeer).tellOfHost()),
      repeat(PER_SECOND.replacedLinks, end, () => this.replaceOne()),
      repeat(PER_SECOND.abandonedHandshakes, end, () => this.abandonHandshake()),
    ]);
  }

  async disperse(): Promise<void> {
    await Promise.all([...this.present.leaf, ...this.present.ultrapeer].map((neighbour) => neighbour.leave()));
  }

  private async replaceOne(): Promise<void> {
    const leaver = pick([...this.present.ultrapeer, ...this.present.leaf].filter(({ isSteady }) => !isSteady));
    const { role } = leaver;
    this.present[role].splice(this.present[role].indexOf(leaver), 1);
    await leaver.leave();
    this.present[role].push(await Neighbour.connect(role, this.around));
  }

  /** The node has to time it out. */
  private abandonHandshake(): void {
    const { ip, port } = this.around.node;
    const socket = connect(port, ip).on('error', () => undefined);
    socket.resume().write('GNUTELLA CONNECT/0.6\r\n');
  }
}

/** Catches up after a delay, so that a busy machine still does all the work. */
async function repeat(perSecond: number, end: number, action: () => void | Promise<void>): Promise<void> {
  for (let due = performance.now(); due < end; due += 1000 / perSecond) {
    if (due > performance.now()) await sleep(Math.max(STEP_MS, due - performance.now()));
    await action();
  }
}
