import type { Clock } from '../base/clock.js';
import { errorMessage, UserError } from '../base/errors.js';
import { USER_AGENT } from '../base/version.js';
import type { PlacedCall } from '../net/dialling/command-call.js';
import { HANDSHAKE_TIMEOUT_MS, type HandshakeParty, offerHandshake } from '../net/handshake/handshake.js';
import { SocketLink } from '../net/link/socket-link.js';
import { openSocket, withDeadline } from '../net/sockets/sockets.js';
import { gnutellaTlsContext } from '../net/handshake/tls.js';
import { WriteScheduler } from '../net/link/write-scheduler.js';
import type { PeerInfo } from '../routing/peer.js';
import { type Endpoint, familyOf, formatEndpoint } from '../wire/address.js';
import { encodeBye, parseBye } from '../wire/bye.js';
import { unlessMalformed } from '../wire/malformed.js';
import { kindOf, muidOf } from '../wire/message.js';
import { encodePong } from '../wire/ping-pong.js';
import { BLANK_MUID } from '../wire/vendor.js';

function leafParty(ultrapeer: Endpoint): HandshakeParty {
  return {
    deflate: true,
    tls: gnutellaTlsContext(),
    headers: () => ({
      'User-Agent': USER_AGENT,
      'X-Ultrapeer': 'False',
      'X-Query-Routing': '0.1',
      'X-Requeries': 'False',
      'X-Features': familyOf(ultrapeer.ip) === 6 && 'IP/6.4',
      'Vendor-Message': '0.2',
      'Pong-Caching': '0.1',
      'Bye-Packet': '0.1',
      GGEP: '0.5',
    }),
    judge: ({ role }) => (role === 'leaf' ? { code: 503, text: 'It is a leaf and no ultrapeer' } : undefined),
  };
}

/** A short stay as a leaf of one ultrapeer. It answers pings itself. */
export class LeafLink {
  /** Gets a view that it must copy to keep. A malformed message that it throws on is skipped. */
  onMessage: (message: Buffer) => void = () => undefined;
  /** Settles, with the reason, when the ultrapeer ends the link. */
  readonly ended: Promise<string>;
  private end: (reason: string) => void = () => undefined;
  private link!: SocketLink;

  private constructor(readonly info: PeerInfo) {
    this.ended = new Promise((resolve) => (this.end = resolve));
  }

  /** Rejects with a `UserError`. */
  static async connect(to: Endpoint | PlacedCall, clock: Clock): Promise<LeafLink> {
    const [ultrapeer, call] = [{ ip: to.ip, port: to.port }, 'socket' in to ? to : undefined];
    let plain;
    try {
      plain = call?.socket ?? (await openSocket(ultrapeer, { clock }));
      const handshake = offerHandshake(plain, ultrapeer, leafParty(ultrapeer));
      const timed = withDeadline(clock, HANDSHAKE_TIMEOUT_MS, plain, handshake);
      const { socket, info } = await (call?.follow(timed) ?? timed);
      const leaf = new LeafLink(info);
      leaf.link = new SocketLink(socket, info, {
        clock,
        scheduler: new WriteScheduler(clock),
        onMessage: (message) => unlessMalformed(() => leaf.receive(message)),
        onEnd: (reason, detail) =>
          leaf.end(detail || (reason === 'closedByPeer' ? 'it closed the connection' : reason)),
      });
      leaf.link.start();
      return leaf;
    } catch (error) {
      plain?.destroySoon();
      throw new UserError(`cannot join ${formatEndpoint(ultrapeer)} as a leaf: ${errorMessage(error)}`, {
        cause: error,
      });
    }
  }

  send(...messages: Buffer[]): void {
    for (const message of messages) this.link.send(message);
  }

  close(): Promise<void> {
    this.link.send(encodeBye(BLANK_MUID, { code: 200, reason: 'Done' }));
    this.link.close();
    return this.link.closed;
  }

  private receive(message: Buffer): void {
    if (kindOf(message) === 'bye') {
      const { code, reason } = parseBye(message);
      this.end(`${code} ${reason}`);
    } else if (kindOf(message) === 'ping') {
      // We take no connections, so the pong names no port that anybody could be sent to.
      this.send(
        encodePong(
          { muid: muidOf(message) },
          { host: { ip: this.info.localIp ?? '0.0.0.0', port: 0 }, ultrapeer: false },
        ),
      );
    } else this.onMessage(message);
  }
}
