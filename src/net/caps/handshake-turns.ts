import type { Socket } from 'node:net';
import type { BandwidthCap } from '../../base/bandwidth-cap.js';
import type { Clock, Timer } from '../../base/clock.js';
import type { TrafficMeter } from '../../base/traffic-meter.js';
import { Refusal } from '../handshake/refusal.js';
import { countHandshake } from './tcp-meter.js';

/** Charged in advance, or a crowd of callers would all find the same room. TLS takes about this much. */
const ASSUMED_BYTES = 2048;
/** Callers give up soon after this. */
export const MAX_TURN_WAIT_MS = 5000;
const RETRY_MS = 50;

interface Waiting {
  socket: Socket;
  giveUpAt: number;
  settle: (refusal?: Refusal) => void;
}

/** Lets handshakes begin as `--bandwidth` has room for them, in order of arrival, and counts what they took. */
export class HandshakeTurns {
  private waiting: Waiting[] = [];
  private readonly paidInAdvance = new WeakSet<Socket>();
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly cap: BandwidthCap,
    private readonly meter: TrafficMeter,
  ) {}

  /** Settles when the node may speak on the socket. Rejects with a `Refusal`. */
  async take(plain: Socket): Promise<void> {
    if (this.cap.isShut) throw new Refusal('quota', 'the monthly quota is used up');
    if (this.cap.rate === 0 || this.paidInAdvance.has(plain)) return;
    const refusal = await new Promise<Refusal | undefined>((settle) => {
      this.waiting.push({ socket: plain, giveUpAt: this.clock.now() + MAX_TURN_WAIT_MS, settle });
      if (!this.timer) this.serve();
    });
    if (refusal) throw refusal;
  }

  /** Once for each connection, when its handshake has ended in any way. One that had no turn is not held to the cap. */
  finish(plain: Socket): void {
    const sent = countHandshake(this.meter, plain);
    if (this.paidInAdvance.delete(plain)) this.cap.charge(sent - ASSUMED_BYTES);
  }

  private readonly serve = (): void => {
    const now = this.clock.now();
    let hasRoom = true;
    this.waiting = this.waiting.filter(({ socket, giveUpAt, settle }) => {
      if (socket.destroyed) settle(new Refusal('closedEarly', 'the connection was closed'));
      else if (now >= giveUpAt) settle(new Refusal('bandwidth', '--bandwidth leaves no room for a handshake'));
      else if ((hasRoom &&= this.cap.book('handshakes', ASSUMED_BYTES) !== undefined)) {
        this.paidInAdvance.add(socket);
        settle();
      } else return true;
      return false;
    });
    this.timer = this.waiting.length > 0 ? this.clock.after(RETRY_MS, this.serve) : undefined;
  };
}
