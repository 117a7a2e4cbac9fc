import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import { isRecord, type StateFormat } from '../../base/state-file.js';
import { canonicalIp } from '../../wire/address.js';
import { Autosave, stateFileIn } from '../autosave.js';
import { isCount, isSha1 } from '../stored-values.js';
import type { StoredPlace } from './place.js';
import type { UploadQueue } from './upload-queue.js';

// With the write itself, a crash loses less than 5 s.
const SAVE_PERIOD_MS = 3000;

interface StoredQueue {
  places: StoredPlace[];
}

function readPlace(stored: unknown): StoredPlace {
  const { id, protocol, ip, callbackPort, sha1, bytes, toldPosition } = isRecord(stored) ? stored : {};
  if (typeof id !== 'string' || !/^[\da-f]{32}$/.test(id)) throw new Error('a place has a bad ID');
  if (protocol !== 'parq' && protocol !== 'passive') throw new Error('a place has a bad protocol');
  if (typeof ip !== 'string' || canonicalIp(ip) !== ip) throw new Error('a place has a bad address');
  if (callbackPort !== undefined && !(isCount(callbackPort) && callbackPort <= 0xffff)) {
    throw new Error('a place has a bad port');
  }
  if (!isSha1(sha1) || !isCount(bytes) || !isCount(toldPosition)) throw new Error('a place has a bad request');
  return { id, protocol, ip, callbackPort, sha1, bytes, toldPosition };
}

export const QUEUE_FORMAT: StateFormat<StoredQueue> = {
  version: 1,
  read(stored) {
    if (!Array.isArray(stored.places)) throw new Error('it has no list of places');
    const places = stored.places.map(readPlace);
    const owners = new Set(places.map(({ protocol, id, ip }) => (protocol === 'parq' ? id : ip)));
    if (owners.size < places.length) throw new Error('it has a place twice');
    return { places };
  },
};

/** Puts the stored places back in the queue, and keeps them stored from then on. */
export async function storeQueue(
  queue: UploadQueue,
  { dataDir, clock, log }: { dataDir: string | undefined; clock: Clock; log: Log },
): Promise<Autosave<StoredQueue>> {
  const file = stateFileIn(dataDir, 'upload-queue.json', QUEUE_FORMAT, log);
  for (const place of (await file?.load())?.places ?? []) queue.line.restore(place);
  const source = { revision: () => queue.line.revision, state: () => ({ places: queue.stored() }) };
  return new Autosave(file, source, clock, SAVE_PERIOD_MS);
}
