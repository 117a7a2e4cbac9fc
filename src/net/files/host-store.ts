import { join } from 'node:path';
import { type Clock, every, type Timer } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import { isRecord, StateFile, type StateFormat } from '../../base/state-file.js';
import type { HostCache, KnownHost } from '../../routing/hosts/host-cache.js';
import { canonicalIp } from '../../wire/address.js';

const SAVE_EVERY_MS = 30_000;

export function readHost(stored: unknown): KnownHost {
  const { ip, port, verified, osqh } = isRecord(stored) ? stored : ({} as Record<string, unknown>);
  const isAddress =
    typeof ip === 'string' &&
    canonicalIp(ip) === ip &&
    typeof port === 'number' &&
    port > 0 &&
    (port & 0xffff) === port;
  if (!isAddress) throw new Error('it lists something that is no address');
  return { ip, port, verified: verified === true, osqh: osqh === true };
}

const FORMAT: StateFormat<{ hosts: KnownHost[] }> = {
  version: 1,
  read({ hosts }) {
    if (!Array.isArray(hosts)) throw new Error('it has no list of hosts');
    return { hosts: hosts.map(readHost) };
  },
};

/** Keeps the host cache in `hosts.json`, best host first. */
export class HostStore {
  private savedRevision: number;
  private readonly timer: Timer;

  private constructor(
    private readonly file: StateFile<{ hosts: KnownHost[] }>,
    private readonly cache: HostCache,
    clock: Clock,
  ) {
    this.savedRevision = cache.revision;
    this.timer = every(clock, SAVE_EVERY_MS, () => void this.save());
  }

  static async open(dataDir: string, cache: HostCache, clock: Clock, log: Log): Promise<HostStore> {
    const file = new StateFile(join(dataDir, 'hosts.json'), FORMAT, log);
    for (const host of (await file.load())?.hosts.reverse() ?? []) cache.add(host);
    return new HostStore(file, cache, clock);
  }

  async close(): Promise<void> {
    this.timer.cancel();
    await this.save();
  }

  private async save(): Promise<void> {
    const { revision } = this.cache;
    if (revision !== this.savedRevision && (await this.file.save({ hosts: [...this.cache] })))
      this.savedRevision = revision;
  }
}
