import { join } from 'node:path';
import type { Log } from '../../base/log.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import type { Endpoint } from '../../wire/address.js';
import { readHost } from '../files/host-store.js';

export const MAX_STORED_CONTACTS = 64;

export interface DhtState {
  /** 40 hex digits. Real nodes file our values under it, so with the same ID a renewal replaces the old value. */
  id: string;
  /** The most recently heard first. */
  contacts: Endpoint[];
}

const FORMAT: StateFormat<DhtState> = {
  version: 1,
  read({ id, contacts }) {
    if (typeof id !== 'string' || !/^[\da-f]{40}$/i.test(id)) throw new Error('it has no node ID');
    if (!Array.isArray(contacts)) throw new Error('it has no list of contacts');
    return { id, contacts: contacts.slice(0, MAX_STORED_CONTACTS).map(readHost) };
  },
};

export const dhtStateFile = (dataDir: string, log: Log): StateFile<DhtState> =>
  new StateFile(join(dataDir, 'dht.json'), FORMAT, log);
