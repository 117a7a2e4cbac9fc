import type { Endpoint } from '../../wire/address.js';
import { guidKey } from '../../wire/message.js';
import { encodeFeaturesSupported, encodeMessagesSupported, parseVendor, type VendorKind } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import type { Discovery } from '../hosts/discovery.js';
import { HeadPings } from '../hits/head-pings.js';
import type { HitRouter } from '../hits/hit-router.js';
import type { LeafSearches } from '../queries/leaf-searches.js';
import type { LocalResponder } from '../queries/local-responder.js';
import type { Peer } from '../peer.js';
import type { PushRouter } from '../hits/push-router.js';
import type { DropReason } from '../stats.js';
import { type ConnectBack, ConnectBacks } from './connect-backs.js';

/**
 * What we act on. BEAR/11 is one that we only send, but leaves look for it before they offer guidance. HEAD pings are
 * left out, since they come by UDP, and the node answers them only for files that it shares.
 */
const SUPPORTED: VendorKind[] = [
  'featuresSupported',
  'hopsFlow',
  'tcpConnectBack',
  'queryStatusRequest',
  'queryStatus',
  'udpConnectBack',
  'exhaustion',
  'pushProxyCancel',
  'tcpRedirect',
  'udpRedirect',
  'claim',
  'indication',
  'oobProxyVeto',
  'pushProxyRequest',
];

/** The version of OOB that our proxying uses. A veto may cover the older ones only. */
const PROXY_OOB_VERSION = 3;

export interface VendorParts {
  hits: HitRouter;
  pushes: PushRouter;
  responder: LocalResponder;
  searches: LeafSearches;
  discovery: Discovery;
  connectBack: ConnectBack;
}

/** Hands each vendor message to the part that it concerns. */
export class VendorHandler {
  private readonly connectBacks: ConnectBacks;
  private readonly headPings: HeadPings;

  constructor(
    private readonly context: Context,
    private readonly parts: VendorParts,
  ) {
    this.connectBacks = new ConnectBacks(context, parts.connectBack);
    this.headPings = new HeadPings(context, parts.pushes, parts.responder);
  }

  greet(peer: Peer): void {
    if (!peer.info.vendorMessages) return;
    const { osqh, tls } = this.context.settings;
    const passiveDht = this.context.dht && { PDHT: 0 };
    peer.send(encodeMessagesSupported(SUPPORTED));
    // As an ultrapeer, gtk-gnutella 1.2.3 waits for a whole 1-bit table that it never makes, and so sends none.
    const oneBitQrp = peer.isLeaf && { QRP1: 1 };
    peer.send(
      encodeFeaturesSupported({
        ...(osqh && { OSQH: 1 }),
        ...(tls && { 'TLS!': 1 }),
        ...oneBitQrp,
        ...passiveDht,
        WHAT: 1,
      }),
    );
  }

  receive(from: Peer, message: Buffer, now: number): DropReason | undefined {
    const { pushes, searches, discovery } = this.parts;
    const vendor = parseVendor(message);
    switch (vendor.kind) {
      case 'messagesSupported':
        from.supports = vendor.kinds;
        break;
      case 'featuresSupported':
        from.osqh ||= (vendor.features.get('OSQH') ?? 0) >= 1;
        from.takesWhatsNew = (vendor.features.get('WHAT') ?? 0) >= 1;
        discovery.verify(from);
        this.context.dht?.onFeatures(vendor.features, from);
        break;
      case 'dhtContacts':
        return this.context.dht ? void this.context.dht.onHints(message, from) : 'unexpected';
      case 'hopsFlow':
        from.hopsFlow = vendor.limit;
        break;
      case 'tcpConnectBack':
        return this.connectBacks.onTcpRequest(from, vendor.port, now);
      case 'udpConnectBack':
        return this.connectBacks.onUdpRequest(from, vendor.port, vendor.pingMuid, now);
      case 'tcpRedirect':
      case 'udpRedirect':
        return this.connectBacks.onRedirect(from, vendor, now);
      case 'headPing':
        return this.headPings.onPing(from, message, vendor.serventGuid);
      case 'headPong':
        return this.headPings.onPong(from, message);
      case 'queryStatus':
        searches.onStatus(from, guidKey(message), vendor.results);
        break;
      case 'oobProxyVeto':
        from.vetoesOobProxy = vendor.upToVersion >= PROXY_OOB_VERSION;
        break;
      case 'pushProxyRequest':
        return from.requestRate.take(1, now) ? pushes.startProxying(from, message) : 'rateLimit';
      case 'pushProxyCancel':
        pushes.stopProxying(from);
        break;
      default:
        return vendor.kind === 'unknown' ? 'unknownVendorMessage' : 'unexpected';
    }
    return undefined;
  }

  /** `acknowledged`: it came by semi-reliable UDP. */
  receiveByUdp(message: Buffer, from: Endpoint, acknowledged: boolean): DropReason | undefined {
    const { hits } = this.parts;
    const vendor = parseVendor(message);
    switch (vendor.kind) {
      case 'claim':
        hits.onClaim(message, vendor, from, acknowledged);
        return undefined;
      case 'indication':
        return hits.onIndication(message, vendor, from, acknowledged) ? undefined : 'unexpected';
      case 'headPing':
        return this.headPings.onPing(from, message, vendor.serventGuid);
      case 'exhaustion':
        hits.onExhaustion(message, from);
        return undefined;
      default:
        return vendor.kind === 'unknown' ? 'unknownVendorMessage' : 'unexpected';
    }
  }
}
