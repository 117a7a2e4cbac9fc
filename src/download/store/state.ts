import { isRecord, type StateFormat } from '../../base/state-file.js';
import type { FileFacts } from '../file-facts.js';
import { canDecode } from './decode.js';

/** A place in a servent's PARQ queue. */
export interface SavedPlace {
  id: string;
  position?: number | undefined;
  /** Where the servent is now, if a callback told of a move. */
  address?: string | undefined;
  /** Wall-clock milliseconds, since no other clock outlives the process. */
  savedAt: number;
  /** From `savedAt`: how long the servent must be left alone, and how long it keeps the place. */
  waitMs: number;
  lifetimeMs: number;
}

/** Lets a fresh signed link find what an expired one began. `server` and `resource` are hashes. */
export interface SavedLink {
  name: string;
  server: string;
  resource: string;
}

export interface DownloadState {
  link?: SavedLink | undefined;
  /** Set once the files exist. */
  file?: FileFacts | undefined;
  /** Servents call back on the port that they were told. */
  port?: number | undefined;
  /** By the URL of the source. */
  places: Record<string, SavedPlace>;
}

type Fields = Record<string, 'string' | 'number' | 'string?' | 'number?'>;

function checked<Shape>(value: unknown, fields: Fields): Shape {
  if (!isRecord(value)) throw new Error('a record is missing');
  for (const [name, type] of Object.entries(fields)) {
    const field = value[name];
    if (field === undefined && type.endsWith('?')) continue;
    const fits = type.startsWith('string')
      ? typeof field === 'string'
      : Number.isSafeInteger(field) && Number(field) >= 0;
    if (!fits) throw new Error(`${name} is not valid`);
  }
  return value as Shape;
}

const FILE: Fields = {
  length: 'number',
  sha1: 'string?',
  version: 'string?',
  modified: 'string?',
  etag: 'string?',
  digest: 'string?',
  encoding: 'string?',
  type: 'string?',
  name: 'string?',
};
const LINK: Fields = { name: 'string', server: 'string', resource: 'string' };
const PLACE: Fields = {
  id: 'string',
  position: 'number?',
  address: 'string?',
  savedAt: 'number',
  waitMs: 'number',
  lifetimeMs: 'number',
};

/** A state from the first release has one validator, as `version`: the date if the server gave one, and else the `ETag`. */
function factsIn(stored: unknown): FileFacts {
  const { version, ...facts } = checked<FileFacts & { version?: string }>(stored, FILE);
  if (facts.encoding !== undefined && !canDecode(facts.encoding)) throw new Error('encoding is not valid');
  if (!/^(crc32c|md5|sha(1|256|512)):/.test(facts.digest ?? 'md5:')) throw new Error('digest is not valid');
  if (version === undefined) return facts;
  return { ...facts, [/\d:\d\d:\d\d[^"]*$/.test(version) ? 'modified' : 'etag']: version };
}

/** The version also stands for the layout of the marks file and for the size of a plain file's pieces. */
export const STATE_FORMAT: StateFormat<DownloadState> = {
  version: 1,
  read(stored) {
    const { port } = checked<{ port?: number }>(stored, { port: 'number?' });
    const places = Object.entries(checked<Record<string, unknown>>(stored.places, {}));
    return {
      file: stored.file === undefined ? undefined : factsIn(stored.file),
      link: stored.link === undefined ? undefined : checked<SavedLink>(stored.link, LINK),
      port,
      places: Object.fromEntries(places.map(([url, place]) => [url, checked<SavedPlace>(place, PLACE)])),
    };
  },
};
