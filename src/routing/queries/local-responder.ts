import { ipv6Field } from '../../wire/address-field.js';
import { type Endpoint, familyOf } from '../../wire/address.js';
import { encodeHeadPong, readHeadPing } from '../../wire/head-pong.js';
import { encodeHit } from '../../wire/hit-writer.js';
import { type Header, hopsOf, muidOf } from '../../wire/message.js';
import { type Query, QueryFlag } from '../../wire/query.js';
import type { Context } from '../context.js';
import type { HitRouter } from '../hits/hit-router.js';
import { isGtkGnutella } from '../../wire/client-limits.js';
import type { LocalContent, LocalFile } from './local-content.js';
import { inBatches } from './own-hits.js';
import type { QueryRoute } from './query-route.js';
import type { Reachability } from '../hosts/reachability.js';

interface Audience {
  seesUsAt: Endpoint;
  takesIpv6: boolean;
  refusesSuspects: boolean;
}

/** Answers queries for the node's own files. */
export class LocalResponder {
  constructor(
    private readonly context: Context,
    private readonly content: () => LocalContent | undefined,
    private readonly reachability: Reachability,
    private readonly hits: HitRouter,
  ) {}

  /** `message` has had its hops incremented. */
  answer(route: QueryRoute, message: Buffer, query: Query, words: readonly string[]): void {
    const content = this.content();
    const firewalled = this.reachability.tcp === 'blocked';
    // Neither of two firewalled hosts can call the other.
    if (!content || (firewalled && query.flags & QueryFlag.firewalled)) return;
    const files = content.search(words, query.sha1s);
    if (files.length === 0) return;

    const { ownAddress } = this.context;
    const { guess, peer } = route;
    const audience = {
      seesUsAt: guess ? ownAddress.toward(guess.address.ip) : ownAddress.towardPeer(peer),
      takesIpv6: query.ggep?.has('I6') ?? false,
      // Nearly every GUESS querier is a gtk-gnutella.
      refusesSuspects: guess !== undefined || isGtkGnutella(peer.info.userAgent),
    };
    const header = { muid: muidOf(message), ttl: hopsOf(message) + 1 };
    for (const { hit, suspect } of this.encode(header, files, audience)) this.hits.sendOwn(route, hit, !suspect);
  }

  /** Hits for a host that browses us. It ignores their MUID. */
  list(files: readonly LocalFile[], remoteIp: string, userAgent?: string): Buffer[] {
    const audience = {
      seesUsAt: this.context.ownAddress.toward(remoteIp),
      takesIpv6: familyOf(remoteIp) === 6,
      refusesSuspects: isGtkGnutella(userAgent),
    };
    return this.encode({ muid: this.context.newMuid() }, files, audience).map(({ hit }) => hit);
  }

  /** Undefined unless the HEAD ping is for a file of ours. */
  headPong(ping: Buffer, askerIp: string): Buffer | undefined {
    const { sha1, wantsSources } = readHeadPing(ping);
    const found = this.content()?.availability?.(sha1, askerIp, wantsSources);
    return found && encodeHeadPong(ping, { ...found, firewalled: this.reachability.tcp === 'blocked' });
  }

  private encode(header: Header, files: readonly LocalFile[], audience: Audience): { hit: Buffer; suspect: boolean }[] {
    const { guid, ownAddress, settings } = this.context;
    const { seesUsAt, takesIpv6, refusesSuspects } = audience;
    const ipv6 = ownAddress.publicIn(6);
    const common = {
      responder: familyOf(seesUsAt.ip) === 6 ? (ownAddress.publicIn(4) ?? seesUsAt) : seesUsAt,
      guid,
      firewalled: this.reachability.tcp === 'blocked',
      busy: this.content()?.busy,
      ggep: { ...(takesIpv6 && ipv6 && { 6: ipv6Field(ipv6.ip) }), BH: settings.browse },
    };
    return inBatches(files)
      .filter(({ suspect }) => !(suspect && refusesSuspects))
      .map(({ entries, suspect }) => ({ hit: encodeHit(header, { ...common, entries }), suspect }));
  }
}
