// A query's route as a record of bytes:
//
//     TTL | flags | number of outcomes, then each one's index and count | its buffer's past rounds | text | GUESS querier
//
// The past rounds are: their flags | how many counts were offered | those | the counts that were claimed.
// They and the text start with their length. A route that does not fit stays an object.
import type { OobRequest } from '../../osqh/oob-query.js';
import type { PastRounds } from '../../osqh/past-rounds.js';
import { OOB_PORT_AT } from '../../wire/query.js';
import { type HitOutcome, HitStats } from '../hits/hit-stats.js';
import type { RoutePacking } from '../links/route-table.js';
import { packQuerier, unpackQuerier } from './guess/guess-querier.js';
import { QueryRoute } from './query-route.js';

const RECORD_LENGTH = 56;
/** The TTL, the flags, the number of outcomes and the two lengths. */
const FIXED_BYTES = 5;
const BYTES_PER_OUTCOME = 3;
const LARGEST_COUNT = 0xffff;

const Flag = { oob: 1, secure: 2, acknowledges: 4, done: 8, oobV3Only: 16, passedOver: 32, guess: 128 } as const;
const RoundsFlag = { hasRelayed: 1, hasCounts: 2, echoes: 4 } as const;
const OUTCOMES = Object.keys(new HitStats().outcomes) as HitOutcome[];
const NO_OUTCOMES: [HitOutcome, number][] = [];
const NO_ROUNDS: number[] = [];

// An OOB query over IPv4 has its querier's address in its MUID, so the record needs none.
const ipIn = (key: string): string =>
  `${key.charCodeAt(0)}.${key.charCodeAt(1)}.${key.charCodeAt(2)}.${key.charCodeAt(3)}`;
const portIn = (key: string): number => key.charCodeAt(OOB_PORT_AT) | (key.charCodeAt(OOB_PORT_AT + 1) << 8);

function oobFlags({ secure, acknowledges, done, passedOver }: OobRequest): number {
  const asked = Flag.oob | (secure ? Flag.secure : 0) | (acknowledges ? Flag.acknowledges : 0);
  return asked | (done ? Flag.done : 0) | (passedOver ? Flag.passedOver : 0);
}

function oobRequestIn(key: string, flags: number): OobRequest {
  return {
    ip: ipIn(key),
    port: portIn(key),
    secure: (flags & Flag.secure) !== 0,
    token: undefined,
    acknowledges: (flags & Flag.acknowledges) !== 0,
    done: (flags & Flag.done) !== 0,
    passedOver: (flags & Flag.passedOver) !== 0,
  };
}

function packRounds({ hasRelayed, counts }: PastRounds): number[] {
  const flags = hasRelayed ? RoundsFlag.hasRelayed : 0;
  if (!counts) return [flags];
  const { offered, claimed, echoes } = counts;
  return [flags | RoundsFlag.hasCounts | (echoes ? RoundsFlag.echoes : 0), offered.length, ...offered, ...claimed];
}

function unpackRounds([flags = 0, offers = 0, ...rest]: Buffer): PastRounds {
  const echoes = (flags & RoundsFlag.echoes) !== 0;
  const counts = { offered: rest.slice(0, offers), claimed: rest.slice(offers), echoes };
  return {
    hasRelayed: (flags & RoundsFlag.hasRelayed) !== 0,
    counts: flags & RoundsFlag.hasCounts ? counts : undefined,
  };
}

export const QUERY_ROUTES: RoutePacking<QueryRoute> = {
  recordLength: RECORD_LENGTH,

  pack(route, records, start) {
    const { key, oob, buffer, text } = route;
    if (route.search || text.length > RECORD_LENGTH - FIXED_BYTES || (buffer && !buffer.isAtRest)) return false;
    if (oob && (oob.token || oob.port !== portIn(key) || oob.ip !== ipIn(key))) return false;
    const outcomes = route.outcomes ? (Object.entries(route.outcomes) as [HitOutcome, number][]) : NO_OUTCOMES;
    const pastRounds = route.pastRounds ? packRounds(route.pastRounds) : NO_ROUNDS;
    const textLength = Buffer.byteLength(text);
    const querier = route.guess && packQuerier(route.guess);
    const variableBytes = pastRounds.length + textLength + (querier?.length ?? 0);
    if (FIXED_BYTES + BYTES_PER_OUTCOME * outcomes.length + variableBytes > RECORD_LENGTH) return false;

    let at = start;
    records[at++] = route.ttl;
    records[at++] = (oob ? oobFlags(oob) : 0) | (route.oobV3Only ? Flag.oobV3Only : 0) | (querier ? Flag.guess : 0);
    records[at++] = outcomes.length;
    for (const [outcome, count] of outcomes) {
      if (count > LARGEST_COUNT) return false;
      records[at++] = OUTCOMES.indexOf(outcome);
      at = records.writeUInt16LE(count, at);
    }
    records[at++] = pastRounds.length;
    for (const byte of pastRounds) records[at++] = byte;
    records[at++] = textLength;
    if (textLength === text.length) writeLatin1(records, at, text);
    else records.write(text, at);
    querier?.copy(records, at + textLength);
    return true;
  },

  unpack(key, peer, since, records, start) {
    let at = start;
    const ttl = records[at++]!;
    const flags = records[at++]!;
    let outcomes: QueryRoute['outcomes'];
    for (let left = records[at++]!; left > 0; left--, at += BYTES_PER_OUTCOME) {
      (outcomes ??= {})[OUTCOMES[records[at]!]!] = records.readUInt16LE(at + 1);
    }
    const textAt = at + 1 + records[at]!;
    const text = records.toString('utf8', textAt + 1, textAt + 1 + records[textAt]!);
    const route = new QueryRoute(key, peer, since, text, ttl, flags & Flag.oob ? oobRequestIn(key, flags) : undefined);
    route.oobV3Only = (flags & Flag.oobV3Only) !== 0;
    if (flags & Flag.guess) route.guess = unpackQuerier(records.subarray(textAt + 1 + records[textAt]!));
    route.outcomes = outcomes;
    if (textAt > at + 1) route.pastRounds = unpackRounds(records.subarray(at + 1, textAt));
    return route;
  },
};

/** For a few characters, a loop is quicker than `Buffer.write`'s call into native code. */
function writeLatin1(records: Buffer, at: number, text: string): void {
  for (let index = 0; index < text.length; index++) records[at + index] = text.charCodeAt(index);
}
