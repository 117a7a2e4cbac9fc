import type { Settings } from '../../settings/declarations.js';
import { type Endpoint, scopeOf } from '../../wire/address.js';
import { type AddressRange, AddressRanges } from './address-ranges.js';

export type AddressObjection = 'badAddress' | 'privateAddress' | 'blockedAddress';

/** Which addresses the node deals with. */
export class AddressPolicy {
  /** From the blocklist files. */
  blocklist = new AddressRanges();
  private readonly bansByName = new Map<string, AddressRange>();
  private banned = new AddressRanges();

  constructor(private readonly settings: Readonly<Settings>) {}

  /** The operator's bans, as they were named. */
  get bans(): string[] {
    return [...this.bansByName.keys()];
  }

  ban(name: string, range: AddressRange): void {
    this.bansByName.set(name, range);
    this.banned = new AddressRanges([...this.bansByName.values()]);
  }

  /** False if there was no such ban. */
  unban(name: string): boolean {
    const known = this.bansByName.delete(name);
    this.banned = new AddressRanges([...this.bansByName.values()]);
    return known;
  }

  blocks(ip: string): boolean {
    return this.blocklist.has(ip) || this.banned.has(ip);
  }

  /** Why not to contact an address that somebody named. A stranger must not aim the node at its own LAN. */
  objection({ ip, port }: Endpoint, namedFromPrivate: boolean): AddressObjection | undefined {
    const scope = scopeOf(ip);
    if (port === 0 || scope === 'unusable') return 'badAddress';
    if (scope === 'private' && !namedFromPrivate && !this.settings.lan) return 'privateAddress';
    return this.blocks(ip) ? 'blockedAddress' : undefined;
  }
}
