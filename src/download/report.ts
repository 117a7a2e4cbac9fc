import type { Entry } from './roster.js';
import type { SourceKind } from './source.js';

export interface SourceReport {
  kind: SourceKind;
  name: string;
  bytes: number;
  /** `standby`: it has not had its turn, or its turn ended with the download. */
  state: 'active' | 'waiting' | 'standby' | 'dropped';
  /** Why it waits, or what last went wrong. This holds text from the network. */
  note: string | undefined;
  /** What the user could do about that. */
  remedy?: string | undefined;
}

/** How a download stands. */
export interface Report {
  phase: 'checking' | 'fetching' | 'done';
  name: string;
  /** Set once it is done. */
  path: string | undefined;
  size: number | undefined;
  bytes: number;
  /** The part of `bytes` that was on the disk already. */
  resumedBytes: number;
  sha1: string | undefined;
  infoHash: string | undefined;
  sources: SourceReport[];
  /** Set while a search for sources is under way or due, or another run has the download. */
  search: string | undefined;
  /** What the user should know of a finished download. This holds text from the network. */
  notes: string[];
}

const STATES: Record<Entry['state'], SourceReport['state']> = {
  running: 'active',
  resting: 'waiting',
  ready: 'standby',
  useless: 'dropped',
  failed: 'dropped',
  unfit: 'dropped',
  corrupt: 'dropped',
};

export function sourceReport({ source: { kind, name, bytes, waiting }, state, trouble, remedy }: Entry): SourceReport {
  return { kind, name, bytes, state: waiting ? 'waiting' : STATES[state], note: waiting ?? trouble, remedy };
}
