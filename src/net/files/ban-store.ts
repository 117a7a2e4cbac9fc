import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../base/log.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import type { AddressPolicy } from '../../routing/hosts/address-policy.js';
import { parseAddressRange } from '../blocklists/range-syntax.js';
import type { DataFolder } from './data-folder.js';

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

const FILE = 'bans.json';
const CONFIRM_WITHIN_MS = 3000;

/** Keeps the console's bans in `bans.json`. */
export class BanStore {
  private saving = Promise.resolve(true);

  private constructor(
    private readonly file: StateFile<StoredBans> | undefined,
    private readonly loaded: string[],
  ) {}

  /** Keeps nothing without a `dataDir`. */
  static async open(dataDir: string | undefined, log: Log): Promise<BanStore> {
    const file = dataDir ? new StateFile(join(dataDir, FILE), FORMAT, log) : undefined;
    return new BanStore(file, (await file?.load())?.bans ?? []);
  }

  restore(policy: AddressPolicy, names = this.loaded): void {
    for (const name of names) policy.ban(name, parseAddressRange(name)!);
  }

  /** Adds the bans of a data folder that came after the start, and stores both sets. One that cannot be read is kept. */
  async mergeLate(policy: AddressPolicy, folder: DataFolder): Promise<void> {
    const found = await this.file?.load().catch(() => 'unreadable' as const);
    if (found === 'unreadable') return;
    this.restore(policy, found?.bans ?? []);
    folder.adopt(FILE);
    this.save(policy);
  }

  save({ bans }: AddressPolicy): void {
    if (this.file) this.saving = this.file.save({ bans });
  }

  /** False if the last change has not reached the disk within a few seconds. */
  confirm(): Promise<boolean> {
    return Promise.race([this.saving, sleep(CONFIRM_WITHIN_MS, false, { ref: false })]);
  }

  async close(): Promise<void> {
    await this.saving;
  }
}
