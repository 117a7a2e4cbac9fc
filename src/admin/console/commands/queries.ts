import { UsageError, UserError } from '../../../base/errors.js';
import { formatBytes, formatDuration } from '../../../base/format.js';
import type { BufferState, HitBuffer } from '../../../osqh/hit-buffer.js';
import { formatEndpoint } from '../../../wire/address.js';
import { entryCount } from '../../../wire/hit.js';
import { guidFromKey, guidKey, parseGuid } from '../../../wire/message.js';
import { type Command, countedInLine, facts, listing } from '../command.js';

interface BufferSnapshot {
  state: BufferState;
  hits: number;
  entries: number;
  bytes: number;
  /** Sent in this round. */
  indications: number;
  /** How long its oldest hit has waited. */
  ageMs: number;
}

function snapshotOf({ state, hits, bytes, attempts }: HitBuffer, now: number): BufferSnapshot {
  return {
    state,
    hits: hits.length,
    entries: hits.reduce((sum, hit) => sum + entryCount(hit.message), 0),
    bytes,
    indications: state === 'offered' || state === 'delivering' ? attempts : 0,
    ageMs: Math.round(now - hits.reduce((oldest, hit) => Math.min(oldest, hit.since), now)),
  };
}

export const buffers: Command = {
  usage: 'buffers [COUNT]',
  help: 'The queries whose hits wait for a claim, oldest first',
  group: 'look',
  run: ({ node }, count?) =>
    listing(
      [...node.core.hits.shortcut.active.values()].map(({ key, oob, text, buffer }) => ({
        muid: guidFromKey(key).toString('hex'),
        querier: formatEndpoint(oob),
        text,
        ...snapshotOf(buffer!, node.clock.now()),
      })),
      {
        whenEmpty: 'No hits are buffered.',
        columns: {
          MUID: (row) => row.muid,
          QUERIER: (row) => row.querier,
          STATE: (row) => row.state,
          HITS: (row) => row.hits,
          ENTRIES: (row) => row.entries,
          BYTES: (row) => formatBytes(row.bytes),
          AGE: (row) => formatDuration(row.ageMs),
          QUERY: (row) => row.text,
        },
      },
      count,
    ),
};

export const query: Command = {
  usage: 'query MUID',
  help: "One query's route, and what happened to its hits",
  group: 'look',
  run({ node }, hex) {
    const muid = parseGuid(hex);
    if (!muid) throw new UsageError(`a MUID is 32 hex digits, as buffers and trace show it, not "${hex}"`);
    const route = node.core.hits.routeOf(guidKey(muid));
    if (!route) throw new UserError(`no route for ${hex}: the query never came by, or it has been forgotten`);
    const now = node.clock.now();
    const { peer, oob, guess } = route;
    const json = {
      muid: muid.toString('hex'),
      text: route.text,
      ageMs: Math.round(now - route.since),
      ttl: route.ttl,
      from: {
        id: peer.id,
        address: formatEndpoint(guess?.address ?? peer.info.remote),
        role: peer.info.role,
        open: peer.open,
      },
      guess: guess !== undefined,
      oob: oob ? { address: formatEndpoint(oob), secure: oob.secure, done: oob.done } : null,
      proxied: route.search?.proxied ?? false,
      buffer: route.buffer?.bytes ? snapshotOf(route.buffer, now) : null,
      outcomes: { ...route.outcomes },
    };
    const { from, buffer } = json;
    const lines = facts([
      ['MUID', json.muid],
      ['Query', json.text],
      [
        'Came from',
        guess
          ? `${from.address}, by GUESS`
          : `peer ${from.id}, ${from.role} ${from.address}${from.open ? '' : ' (now closed)'}`,
      ],
      [
        'Arrived',
        `${formatDuration(json.ageMs)} ago, with TTL ${json.ttl}${json.proxied ? '; proxied by this node' : ''}`,
      ],
      [
        'Out of band',
        oob
          ? `to ${formatEndpoint(oob)}${oob.secure ? ', secure' : ''}; ${oob.done ? 'done' : 'open'}`
          : 'not asked for',
      ],
      [
        'Buffered',
        buffer
          ? `${buffer.hits} hits, ${buffer.entries} entries, ${formatBytes(buffer.bytes)}; ${buffer.state}`
          : 'nothing',
      ],
      ['Hits that left', countedInLine(json.outcomes)],
    ]);
    return { json, lines: () => lines };
  },
};
