import type { Socket } from 'node:net';
import { errorMessage, UserError } from '../../base/errors.js';
import { formatHostPort, type HostPort } from '../../wire/address.js';
import { reach } from '../reach.js';
import { Unfit } from '../source-errors.js';
import type { Job, Source } from '../source.js';
import { interruptible } from '../waiting.js';
import type { Swarm } from './swarm.js';

/** A BitTorrent peer. One that called us comes with its `socket`, and cannot be called back. */
export class Peer implements Source {
  readonly kind = 'peer';
  readonly name: string;
  bytes = 0;

  constructor(
    private readonly swarm: Swarm,
    private readonly address: HostPort,
    private readonly socket?: Socket,
  ) {
    this.name = formatHostPort(address);
  }

  async run(job: Job, signal: AbortSignal): Promise<void> {
    // The protocol library takes a while to load, and a download from mirrors alone has no need of it.
    const { PeerLink } = await import('./peer-link.js');
    if (this.socket?.destroyed) throw new Unfit('closed the connection');
    const socket = this.socket ?? (await reach(this.address, {}, signal));
    if (signal.aborted) return void socket.destroy();
    const link = new PeerLink(socket, this.swarm, job.picker!, job.clock, this);
    try {
      await interruptible(
        signal,
        () => link.end(new Error('stopped')),
        () => link.ended,
      );
    } catch (error) {
      throw this.socket && !(error instanceof UserError) ? new Unfit(errorMessage(error)) : error;
    }
  }
}
