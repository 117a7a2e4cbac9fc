import { SystemClock } from './base/clock.js';
import { UsageError } from './base/errors.js';
import { limitedLog } from './base/log-limit.js';
import type { Log } from './base/log.js';
import { printable } from './base/printable.js';
import { Problems } from './base/problems.js';
import { systemRandom } from './base/random.js';
import type { Recording } from './capture/record/recording.js';
import { Blocklists } from './net/blocklists/blocklists.js';
import { parseAddressRange, whyNoRange } from './net/blocklists/range-syntax.js';
import { MonthlyQuota } from './net/caps/monthly-quota.js';
import { type CapsSnapshot, capsSnapshot } from './net/caps/snapshot.js';
import { openTrafficStore } from './net/caps/traffic-store.js';
import type { DhtService } from './net/dht/dht-service.js';
import { Bootstrap, BUILT_IN_SOURCES } from './net/dialling/bootstrap.js';
import { Dialer } from './net/dialling/dialer.js';
import { watchIsolation } from './net/dialling/isolation-watch.js';
import { BanStore } from './net/files/ban-store.js';
import { CallStore } from './net/files/call-store.js';
import { DataFolder } from './net/files/data-folder.js';
import { HostStore } from './net/files/host-store.js';
import { loadGuid, loadTlsContext } from './net/files/identity.js';
import { watchFirewall } from './net/firewall-watch.js';
import { Network } from './net/network.js';
import { PeerFinder } from './net/dialling/peer-finder.js';
import { PortMapper } from './net/port-mapping/port-mapper.js';
import { Ports } from './net/sockets/ports.js';
import { StandingLink } from './net/dialling/standing-link.js';
import { Core } from './routing/core.js';
import type { KnownHost } from './routing/hosts/host-cache.js';
import type { Peer } from './routing/peer.js';
import type { Settings } from './settings/declarations.js';
import type { FileSharing } from './upload/file-sharing.js';
import { canonicalIp, DEFAULT_PORT, type Endpoint, type HostPort, parseHostPort } from './wire/address.js';
import { checkSyncZlib } from './wire/sync-zlib.js';

/** A running ultrapeer: the core, its sockets and its stored state. The console and the metrics are put around it. */
export class UltrapeerNode {
  readonly address: Endpoint;
  readonly startedAt: number;
  sharing: FileSharing | undefined;
  dht: DhtService | undefined;
  portMapper: PortMapper | undefined;
  /** The one under way, or the last. */
  recording: Recording | undefined;

  private readonly dialer: Dialer;
  private readonly calls: CallStore | undefined;
  private readonly diallers: { stop(): void }[] = [];
  private hostStore: HostStore | undefined;
  private stopped: Promise<void> | undefined;

  private constructor(
    readonly settings: Settings,
    readonly clock: SystemClock,
    readonly core: Core,
    readonly network: Network,
    readonly blocklists: Blocklists,
    private readonly folder: DataFolder | undefined,
    private readonly bans: BanStore,
    private readonly quota: MonthlyQuota,
    private readonly log: Log,
  ) {
    this.address = core.ownAddress.bound;
    this.startedAt = clock.now();
    this.calls = folder && new CallStore(folder.path, network.pacer, log);
    this.dialer = new Dialer(network, clock, this.calls);
    folder?.watch(clock, core.guid, async () => {
      await bans.mergeLate(core.policy, folder);
      this.closeBlockedLinks();
    });
    network.rest(quota.isUsedUp);
    watchFirewall(core, log);
    blocklists.watch(clock, () => {
      core.policy.blocklist = blocklists.ranges;
      this.closeBlockedLinks();
    });
  }

  /** Keeps nothing on disk when `settings.dataDir` is not set. Rejects with a `UserError` for what the user can mend. */
  static async start(settings: Settings, rawLog: Log): Promise<UltrapeerNode> {
    const onInternalError = (error: unknown): void => {
      log.error(
        { error: printable(error instanceof Error ? (error.stack ?? error.message) : String(error)) },
        'internal error',
      );
    };
    checkSyncZlib();
    const clock = new SystemClock(onInternalError);
    const log = limitedLog(rawLog, clock);
    const problems = new Problems(log);
    const { dataDir } = settings;
    const blocklists = await Blocklists.load(settings.blocklist, log, problems);
    const folder = dataDir ? await DataFolder.open(dataDir, problems, log) : undefined;
    const bans = await BanStore.open(dataDir, log);
    const trafficStore = await openTrafficStore(dataDir, log);
    const guid = await loadGuid(dataDir, systemRandom, log);
    const tls = settings.tls ? await loadTlsContext(dataDir, log) : undefined;
    const dhtModule = settings.dht ? await import('./net/dht/dht-service.js') : undefined;
    const startDht = await dhtModule?.DhtService.load(dataDir, log);

    // Nothing may be awaited from here until the network listens to the ports, or a connection could be missed.
    const ports = await Ports.open({ ip: canonicalIp(settings.host) ?? settings.host, port: settings.port });
    const connectBack = (target: Endpoint, greeting: string): void => network.connectBack(target, greeting);
    const core = new Core({
      clock,
      random: systemRandom,
      settings,
      address: ports.address,
      udp: ports,
      guid,
      log,
      problems,
      connectBack,
      onInternalError,
    });
    core.policy.blocklist = blocklists.ranges;
    bans.restore(core.policy);
    const network = new Network(core, ports, tls, log, onInternalError);

    const node = new UltrapeerNode(
      settings,
      clock,
      core,
      network,
      blocklists,
      folder,
      bans,
      new MonthlyQuota(core, trafficStore),
      log,
    );
    node.dht = startDht?.(core);
    try {
      if (dataDir) node.hostStore = await HostStore.open(dataDir, core.discovery.hosts, clock, log);
      if (settings.share.length > 0) await node.startSharing();
      if (settings.mapPort) {
        const { ROUTERS } = await import('./net/port-mapping/routers.js');
        node.portMapper = new PortMapper(core, ROUTERS, log);
      }
      if (settings.record) await node.record(settings.record);
    } catch (error) {
      await node.stop();
      throw error;
    }
    node.quota.onChange = () => node.followQuota();
    node.followQuota();
    return node;
  }

  get hosts(): KnownHost[] {
    return [...this.core.discovery.hosts];
  }

  get caps(): CapsSnapshot {
    return capsSnapshot(this.core, this.quota);
  }

  /** Dials once. Rejects with the reason. */
  async connect(host: HostPort): Promise<Peer> {
    return (await this.dialer.dial(host)).peer;
  }

  /** False if there is no such peer. One that `--connect` names is dialled again. */
  drop(peerId: number): boolean {
    const peer = this.core.peers.find(({ id }) => id === peerId);
    if (peer) this.core.removePeer(peer, 'operator');
    return peer !== undefined;
  }

  /** Blocks an address or a range, also after a restart, and returns how many links that closed. */
  ban(addresses: string): number {
    const range = parseAddressRange(addresses);
    if (!range) throw new UsageError(`"${printable(addresses)}" is ${whyNoRange(addresses)}`);
    this.core.policy.ban(addresses, range);
    this.bans.save(this.core.policy);
    return this.closeBlockedLinks();
  }

  /** False if there was no ban by that name. */
  unban(addresses: string): boolean {
    const known = this.core.policy.unban(addresses);
    if (known) this.bans.save(this.core.policy);
    return known;
  }

  /** False if the last ban or its end has not reached the disk. It is tried again. */
  bansAreStored(): Promise<boolean> {
    return this.bans.confirm();
  }

  /** Starts to write the traffic to a new file. Rejects with a `UserError`. */
  async record(file: string): Promise<void> {
    const { Recording } = await import('./capture/record/recording.js');
    this.recording = await Recording.start(this.core, file, this.log);
  }

  /** Sends the buffered hits by TCP, says Bye and saves the state. */
  stop(): Promise<void> {
    return (this.stopped ??= this.shutDown());
  }

  private closeBlockedLinks(): number {
    const blocked = this.core.peers.filter(({ info }) => this.core.policy.blocks(info.remote.ip));
    for (const peer of blocked) this.core.removePeer(peer, 'blocked');
    return blocked.length;
  }

  private async shutDown(): Promise<void> {
    for (const dialler of this.diallers) dialler.stop();
    this.blocklists.stop();
    await Promise.all([
      this.sharing?.stop(),
      this.dht?.stop(),
      this.network.close(),
      this.hostStore?.close(),
      this.bans.close(),
      this.calls?.sync(),
      this.portMapper?.stop(),
    ]);
    await this.quota.close();
    await Promise.all([this.recording?.stop('the node stopped'), this.folder?.close()]);
    this.clock.stop();
  }

  /** Rests while the monthly quota is used up, and dials otherwise. */
  private followQuota(): void {
    if (this.stopped) return;
    const { isUsedUp } = this.quota;
    for (const dialler of this.diallers.splice(0)) dialler.stop();
    this.sharing?.rest(isUsedUp);
    this.network.rest(isUsedUp);
    if (!isUsedUp) this.startDialling();
  }

  private startDialling(): void {
    const { core, settings, clock, log, dialer, network } = this;
    const { random, problems } = core;
    this.diallers.push(watchIsolation(core));
    for (const name of new Set(settings.connect)) {
      const host = parseHostPort(name, DEFAULT_PORT)!;
      this.diallers.push(new StandingLink({ clock, random, log, problems, name, dial: () => dialer.dial(host) }));
    }
    if (!settings.dht && settings.dhtBootstrap.length > 0) log.warn({}, '--dht-bootstrap has no effect without --dht');
    if (!settings.join) {
      if (settings.bootstrap.length > 0) log.warn({}, '--bootstrap has no effect without --join');
      return;
    }
    const sources = settings.bootstrap.length > 0 ? settings.bootstrap : BUILT_IN_SOURCES;
    const bootstrap = new Bootstrap(core, sources, (host) => network.resolve(host), log);
    const dial = ({ ip, port }: Endpoint): Promise<unknown> => dialer.dial({ host: ip, port });
    const parts = { dial, bootstrap: () => bootstrap.askNext(), onLinked: () => bootstrap.onLinked() };
    this.diallers.push(bootstrap, new PeerFinder(core, parts));
  }

  private async startSharing(): Promise<void> {
    const { core, network, settings, clock, log } = this;
    const { startFileSharing } = await import('./upload/file-sharing.js');
    const sharing = await startFileSharing({
      settings,
      dataDir: settings.dataDir,
      guid: core.guid,
      clock,
      random: core.random,
      log,
      problems: core.problems,
      policy: core.policy,
      addressFor: (remoteIp) => core.ownAddress.toward(remoteIp),
      hitsFor: (files, remoteIp, userAgent) => core.responder.list(files, remoteIp, userAgent),
      dial: (target) => network.openSocket(target),
      serveHttp: (socket) => network.http.serve(socket),
    });
    this.sharing = core.content = sharing;
    network.http.handlers.unshift((request, response) => sharing.handleHttp(request, response));
    network.http.handlers.push(sharing.handleUnknown);
    this.dht?.publish(sharing);
  }
}
