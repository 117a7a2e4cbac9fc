import { every, type Timer } from '../../base/clock.js';
import { errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/printable.js';
import type { StateFile } from '../../base/state-file.js';
import type { DhtNode } from '../../dht/dht-node.js';
import { PING_REST_MS } from '../../dht/requests.js';
import type { DhtEvents } from '../../dht/stats.js';
import type { SharedHashes } from '../../dht/waiting-files.js';
import type { Core } from '../../routing/core.js';
import { DhtGossip } from '../../routing/dht/dht-gossip.js';
import { DEFAULT_PORT, type Endpoint, formatEndpoint, type HostPort, parseHostPort } from '../../wire/address.js';
import { formatKuid, KUID_LENGTH } from '../../wire/dht.js';
import { resolveAll } from '../dialling/resolve.js';
import { type DhtState, dhtStateFile, MAX_STORED_CONTACTS } from './dht-store.js';

const CHECK_MS = PING_REST_MS + 1000;
/** Without a contact for this long, the operator is told. */
export const LOST_MS = 180_000;
const SAVE_EVERY_MS = 120_000;

export interface DhtStatistics {
  id: string;
  contacts: number;
  /** `firewalled`: nobody could fetch the files, so they are not published. */
  publishing: 'on' | 'noFiles' | 'firewalled';
  /** Those that some node holds right now. */
  publishedFiles: number;
  events: DhtEvents;
}

/** The DHT of a running node, with what it needs from outside: the operator's hosts and the last run's contacts. */
export class DhtService {
  readonly node: DhtNode;

  private readonly gossip: DhtGossip;
  private readonly timers: Timer[];
  private remembered: Endpoint[];
  private hadContactsAt: number;
  private saving: Promise<unknown> = Promise.resolve();
  private isStopped = false;

  private constructor(
    private readonly core: Core,
    private readonly log: Log,
    private readonly file: StateFile<DhtState> | undefined,
    stored: DhtState | undefined,
  ) {
    const { clock, random } = core;
    const id = BigInt(`0x${stored?.id ?? random.bytes(KUID_LENGTH).toString('hex')}`);
    core.dht = this.gossip = new DhtGossip(core, id);
    this.node = this.gossip.node;
    if (core.settings.share.length > 0) this.node.expectFiles();
    this.remembered = stored?.contacts ?? [];
    this.hadContactsAt = clock.now();
    this.timers = [every(clock, CHECK_MS, () => this.check()), every(clock, SAVE_EVERY_MS, () => this.save())];
    if (!stored) this.save();
    this.check();
  }

  /** In two steps, so that the DHT can start with the core, before the first neighbour has said anything. */
  static async load(dataDir: string | undefined, log: Log): Promise<(core: Core) => DhtService> {
    const file = dataDir === undefined ? undefined : dhtStateFile(dataDir, log);
    const stored = await file?.load();
    return (core) => new DhtService(core, log, file, stored);
  }

  publish(files: SharedHashes): void {
    const { guid, ownAddress, settings } = this.core;
    const port = (): number => ownAddress.publicIn(4)?.port ?? ownAddress.outsidePort;
    this.node.publish({
      files,
      servent: () => (ownAddress.isFirewalled ? undefined : { guid, port: port(), tls: settings.tls }),
    });
  }

  stats(): DhtStatistics {
    const { id, contactCount, publisher, events } = this.node;
    return {
      id: formatKuid(id),
      contacts: contactCount,
      publishing: !publisher ? 'noFiles' : publisher.isFirewalled ? 'firewalled' : 'on',
      publishedFiles: publisher?.liveFiles ?? 0,
      events: { ...events },
    };
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    for (const timer of this.timers) timer.cancel();
    this.gossip.stop();
    this.save();
    await this.saving;
  }

  private check(): void {
    const { clock, problems, settings, bandwidth } = this.core;
    if (this.node.wantsHints && !bandwidth.isShut)
      for (const name of settings.dhtBootstrap) void this.startFrom(parseHostPort(name, DEFAULT_PORT)!);
    // A node that rests, with its quota used up, misses no contacts.
    if (this.node.contactCount > 0 || bandwidth.isShut) {
      this.hadContactsAt = clock.now();
      this.remember();
      return problems.clear('dhtNoContacts');
    }
    for (const contact of this.remembered) this.node.hear(contact, true);
    if (clock.now() - this.hadContactsAt >= LOST_MS) {
      problems.raise({
        kind: 'dhtNoContacts',
        what: 'No DHT node answers, so files are neither found nor published there.',
        remedy:
          'Name one with --dht-bootstrap HOST:PORT, and check that UDP over IPv4 and --bandwidth let the node reach it.',
      });
    }
  }

  private async startFrom(host: HostPort): Promise<void> {
    try {
      for (const address of await resolveAll(host, { prefer: 4 })) if (!this.isStopped) this.node.startFrom(address);
    } catch (error) {
      this.log.warn({ reason: printable(errorMessage(error)) }, 'cannot use --dht-bootstrap');
    }
  }

  /** The older contacts stay behind the live ones, so that a run without a network loses none. */
  private remember(): void {
    const all = [...this.node.liveContacts(MAX_STORED_CONTACTS, true), ...this.remembered];
    const distinct = new Map(all.map(({ ip, port }) => [formatEndpoint({ ip, port }), { ip, port }]));
    this.remembered = [...distinct.values()].slice(0, MAX_STORED_CONTACTS);
  }

  private save(): void {
    this.remember();
    const state = { id: formatKuid(this.node.id), contacts: this.remembered };
    this.saving = this.saving.then(() => this.file?.save(state));
  }
}
