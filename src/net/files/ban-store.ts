import { join } from 'node:path';
import type { Log } from '../../base/log.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import type { AddressPolicy } from '../../routing/hosts/address-policy.js';
import { parseAddressRange } from '../blocklists/range-syntax.js';

/** Each ban as the operator wrote it, which is also its name for `unban`. */
interface StoredBans {
  bans: string[];
}

const FORMAT: StateFormat<StoredBans> = {
  version: 1,
  read({ bans }) {
    const isBan = (ban: unknown): ban is string => typeof ban === 'string' && parseAddressRange(ban) !== undefined;
    if (!Array.isArray(bans) || !bans.every(isBan)) throw new Error('it has no list of addresses');
    return { bans };
  },
};

/** Keeps the console's bans in `bans.json`. */
export class BanStore {
  private saving: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly file: StateFile<StoredBans> | undefined,
    private readonly loaded: string[],
  ) {}

  /** Keeps nothing without a `dataDir`. */
  static async open(dataDir: string | undefined, log: Log): Promise<BanStore> {
    const file = dataDir ? new StateFile(join(dataDir, 'bans.json'), FORMAT, log) : undefined;
    return new BanStore(file, (await file?.load())?.bans ?? []);
  }

  restore(policy: AddressPolicy): void {
    for (const name of this.loaded) policy.ban(name, parseAddressRange(name)!);
  }

  save({ bans }: AddressPolicy): void {
    if (this.file) this.saving = this.file.save({ bans });
  }

  async close(): Promise<void> {
    await this.saving;
  }
}
