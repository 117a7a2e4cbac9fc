import { sample } from '../../base/random.js';
import { familyOf, scopeOf, subscriberOf } from '../../wire/address.js';
import { MUID_LENGTH, uint16 } from '../../wire/message.js';
import { encodePing } from '../../wire/ping-pong.js';
import { encodeVendor, type VendorKind } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import type { Peer } from '../peer.js';
import { AddressesSentTo } from './addresses-sent-to.js';

/** The first test waits for a few links, and an inconclusive one is repeated this soon. */
const RETRY_MS = 70_000;
/** gtk-gnutella pings an address once a minute at most, and skips a UDP connect-back inside that minute. */
const SILENT_ROUNDS_NEEDED = 2;
const RETEST_MS = 900_000;
const ANSWER_MS = 20_000;
export const OVERRUN_HOLD_MS = 5000;
const WITNESSES_ASKED = 4;
/** One neighbour's silence may be that neighbour's fault. */
const WITNESSES_NEEDED = 2;

export type TcpReachability = 'assumed' | 'open' | 'blocked';
/** `solicitedOnly`: replies get in, which is enough for OSQH but not for OOB proxying. */
export type UdpReachability = 'assumed' | 'open' | 'solicitedOnly' | 'blocked';

/** Finds out, by asking neighbours to connect back, whether strangers can reach the node. */
export class Reachability {
  tcp: TcpReachability = 'assumed';
  udp: UdpReachability = 'assumed';
  /** A firewall lets their answers in, so a datagram from one of them proves nothing. */
  readonly sentTo = new AddressesSentTo();

  private nextTestAt: number;
  private connectBacksUntil = 0;
  private overrunUntil = 0;
  private silentRounds = 0;
  private pingMuid: Buffer | undefined;
  private heard = { tcp: false, unsolicited: false, datagram: false };
  /** Witnesses whose answer may have come through a hole that the DHT has made in a NAT. They prove nothing. */
  private readonly inconclusive = new Set<string>();

  constructor(private readonly context: Context) {
    this.nextTestAt = context.clock.now() + RETRY_MS;
  }

  get acceptsUnsolicitedUdp(): boolean {
    return (this.udp === 'assumed' || this.udp === 'open') && !this.isUdpDown;
  }

  /** A stranger's datagram has got in, and no test has failed since. */
  get isUdpProvenOpen(): boolean {
    return this.udp === 'open' && this.silentRounds === 0;
  }

  get awaitsConnectBack(): boolean {
    return this.context.clock.now() < this.connectBacksUntil;
  }

  /** A claim would not get through. */
  get isUdpDown(): boolean {
    return this.udp === 'blocked' || this.context.clock.now() < this.overrunUntil;
  }

  /** Datagrams come faster than the node can read them. */
  onUdpOverrun(): void {
    this.overrunUntil = this.context.clock.now() + OVERRUN_HOLD_MS;
  }

  onIncomingConnection(ip: string): void {
    if (this.counts(ip)) this.onStrangerGotIn();
  }

  onStrangerGotIn(): void {
    this.heard.tcp = true;
    this.setTcp('open');
  }

  /** Something has changed that may have changed the answer. */
  retestSoon(): void {
    this.nextTestAt = Math.min(this.nextTestAt, this.context.clock.now() + RETRY_MS);
  }

  /** For any datagram, before it is answered. */
  onSender(ip: string): void {
    if ((this.heard.unsolicited && this.udp === 'open') || this.sentTo.mayInclude(ip) || scopeOf(ip) !== 'public')
      return;
    // The address that we would ask for hits at is the one that has to be open.
    const ours = this.context.ownAddress.public;
    if (!ours || (ip !== ours.ip && familyOf(ip) === familyOf(ours.ip))) this.onUnsolicited();
  }

  onDatagram(message: Buffer, ip: string): void {
    if (this.pingMuid?.compare(message, 0, MUID_LENGTH) === 0) {
      if (this.context.dht?.hasLatelySentTo(ip)) this.inconclusive.add(ip);
      else this.onUnsolicited();
    }
    if (this.heard.datagram || !this.counts(ip)) return;
    this.heard.datagram = true;
    if (this.udp === 'blocked') this.udp = 'solicitedOnly';
  }

  tick(now: number): void {
    if (now < this.nextTestAt) return;
    this.heard = { tcp: false, unsolicited: false, datagram: false };
    this.inconclusive.clear();
    const pingMuid = (this.pingMuid = this.context.newMuid());
    const tcpWitnesses = this.ask('tcpConnectBack');
    if (tcpWitnesses.length > 0) this.connectBacksUntil = now + ANSWER_MS;
    const udpWitnesses = this.ask('udpConnectBack', pingMuid);
    this.nextTestAt = now + (udpWitnesses.length < WITNESSES_NEEDED ? RETRY_MS : RETEST_MS);
    this.context.clock.after(ANSWER_MS, () => {
      if (this.heard.tcp && this.heard.unsolicited) this.nextTestAt = now + RETEST_MS;
      if (!this.heard.tcp && enoughRemain(tcpWitnesses)) this.setTcp('blocked');
      const silent = udpWitnesses.filter(({ info }) => !this.inconclusive.has(info.remote.ip));
      this.silentRounds = !this.heard.unsolicited && enoughRemain(silent) ? this.silentRounds + 1 : 0;
      if (this.silentRounds >= SILENT_ROUNDS_NEEDED) this.testReplies(udpWitnesses);
      else if (this.silentRounds > 0) this.nextTestAt = now + RETRY_MS;
    });
  }

  private onUnsolicited(): void {
    this.heard.unsolicited = this.heard.datagram = true;
    this.silentRounds = 0;
    this.udp = 'open';
  }

  private setTcp(state: TcpReachability): void {
    this.tcp = state;
    this.context.ownAddress.isFirewalled = state === 'blocked';
  }

  /** Our own pings open a NAT, so they go out only after the connect-back has failed. */
  private testReplies(witnesses: Peer[]): void {
    const { clock, udp } = this.context;
    if (this.udp !== 'blocked') this.udp = 'solicitedOnly';
    const pinged = witnesses.filter(
      ({ listenAddress }) => listenAddress && udp.sendNow(encodePing({ muid: this.context.newMuid() }), listenAddress),
    );
    clock.after(ANSWER_MS, () => {
      if (!this.heard.datagram && enoughRemain(pinged)) this.udp = 'blocked';
    });
  }

  private ask(kind: VendorKind, ...body: Buffer[]): Peer[] {
    const { random, ultrapeers, leaves, ownAddress, dht } = this.context;
    const able = (peers: ReadonlySet<Peer>): Peer[] => {
      const all = [...peers].filter(({ supports, info }) => supports.has(kind) && this.counts(info.remote.ip));
      // One that the DHT has sent to can only show, by its silence, that nothing gets in.
      const better = all.filter(({ info }) => kind !== 'udpConnectBack' || !dht?.hasLatelySentTo(info.remote.ip));
      const willing = better.length >= WITNESSES_NEEDED ? better : all;
      return sample(
        random,
        new Map(willing.map((peer) => [subscriberOf(peer.info.remote.ip), peer])).values(),
        WITNESSES_ASKED,
      );
    };
    // A leaf is often firewalled itself, which makes it a poor witness.
    const witnesses = able(ultrapeers);
    for (const peer of witnesses.length > 0 ? witnesses : able(leaves).slice(0, 1)) {
      peer.send(
        encodeVendor(kind, 1, { muid: this.context.newMuid() }, uint16(ownAddress.towardPeer(peer).port), ...body),
      );
    }
    return witnesses;
  }

  /** A host on our own side of the firewall proves nothing. */
  private counts(ip: string): boolean {
    return this.context.settings.lan || scopeOf(ip) === 'public';
  }
}

/** LimeWire only passes the request on, to neighbours that it may not have, so its silence proves nothing. */
function callsBackItself(peer: Peer): boolean {
  return !peer.supports.has('tcpRedirect') || peer.info.userAgent?.startsWith('osqh/') === true;
}

function enoughRemain(witnesses: Peer[]): boolean {
  return witnesses.filter((peer) => peer.open && callsBackItself(peer)).length >= WITNESSES_NEEDED;
}
