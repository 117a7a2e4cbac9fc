import { VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { ReliableUdp } from '../../src/udp/reliable-udp.js';
import { UdpSender } from '../../src/udp/udp-sender.js';

export const FAR = { ip: '203.0.113.9', port: 6346 };

/** The layer alone, over a socket that records. */
export class Endpoint {
  clock = new VirtualClock();
  sent = [];
  endings = [];

  constructor(rate = 1 << 20) {
    const send = (bytes, to, done) => done(this.sent.push({ bytes, to, at: this.clock.now() }) > 0);
    this.udp = new ReliableUdp(new UdpSender({ families: [4], send }, this.clock, rate), this.clock, seededRandom(1));
  }

  /** Sends random bytes, which do not deflate, and returns what left at once. */
  send(length, to = FAR) {
    this.udp.send(seededRandom(length).bytes(length), to, { onEnd: (ending) => this.endings.push(ending) });
    return this.take();
  }

  receive(datagram, from = FAR) {
    return this.udp.receive(datagram, from);
  }

  take() {
    return this.sent.splice(0).map(({ bytes }) => bytes);
  }

  after(ms) {
    this.clock.advance(ms);
    return this.take();
  }
}
