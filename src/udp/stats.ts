/** The counters of semi-reliable UDP. */
export class ReliableStats {
  readonly messages = { sent: 0, acknowledged: 0, unacknowledged: 0, received: 0 };
  readonly fragments = {
    sent: 0,
    resent: 0,
    received: 0,
    duplicate: 0,
    /** There was no room to reassemble its message, so it was not acknowledged. */
    refused: 0,
  };
  /** Times that the node asked what had arrived of a message. */
  ackRequests = 0;
  /** Every datagram sent, acknowledgements included, without the UDP and IP headers. */
  bytesSent = 0;
  /** Of the messages that were acknowledged at the first try. */
  readonly roundTrip = { samples: 0, sumMs: 0, maxMs: 0 };

  countRoundTrip(ms: number): void {
    this.roundTrip.samples++;
    this.roundTrip.sumMs += ms;
    this.roundTrip.maxMs = Math.max(this.roundTrip.maxMs, ms);
  }
}
