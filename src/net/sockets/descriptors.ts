import { readdirSync, readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { every } from '../../base/clock.js';
import { errorCodes } from '../../base/errors.js';
import type { Core } from '../../routing/core.js';

/** Kept for the console, the metrics, the state files and the resolver. */
export const SPARE_DESCRIPTORS = 32;
/** Of those, what the node's own calls may use. */
const SPARE_FOR_CALLS = 12;
const FOR_HANDSHAKES = 16;
const LOOK_EVERY_MS = 5000;
/** A shortage stays on the list of problems for this long after it last cost a connection. */
const REMEMBERED_MS = 60_000;

type Host = Pick<Core, 'clock' | 'settings' | 'problems' | 'discovery'>;

/** Shares out the process's file descriptors, so that neighbours never take those that the operator needs. */
export class Descriptors {
  private limit = Infinity;
  private sockets = 0;
  private shortUntil = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly readLimit: () => number = systemLimit,
    private readonly openAtStart = countOpen(),
  ) {
    this.look();
    every(host.clock, LOOK_EVERY_MS, () => this.look());
  }

  /** How many leaves fit, with room left for ultrapeers and for telling newcomers where else to go. */
  get leafSlots(): number {
    const { room } = this;
    const kept = Math.min(this.host.settings.maxUltrapeers, room / 4) + Math.min(FOR_HANDSHAKES, room / 4);
    return Math.floor(room - kept);
  }

  /** Counts a socket until it closes. */
  track(socket: Socket): Socket {
    this.sockets++;
    return socket.on('close', this.onClose);
  }

  /** A "no" is reported as a problem. */
  hasRoomFor(direction: 'in' | 'out'): boolean {
    if (this.sockets < this.room + (direction === 'out' ? SPARE_FOR_CALLS : 0)) return true;
    this.runShort();
    return false;
  }

  /** The system may run out first, since other parts of the process open files too. */
  onError(error: unknown): void {
    if (errorCodes(error).some((code) => code === 'EMFILE' || code === 'ENFILE')) this.runShort();
  }

  private readonly onClose = (): void => void this.sockets--;

  private get room(): number {
    const { share, uploadSlots } = this.host.settings;
    const free = Math.max(0, this.limit - this.openAtStart);
    return Math.ceil(free - Math.min(free / 2, SPARE_DESCRIPTORS + (share.length > 0 ? uploadSlots : 0)));
  }

  private runShort(): void {
    this.shortUntil = this.host.clock.now() + REMEMBERED_MS;
    this.report();
  }

  private look(): void {
    try {
      this.limit = this.readLimit();
    } catch (error) {
      this.onError(error);
    }
    this.host.discovery.leavesThatFit = this.leafSlots;
    this.report();
  }

  private report(): void {
    const { clock, settings, problems } = this.host;
    const isShort = clock.now() < this.shortUntil;
    if (!isShort && this.leafSlots >= settings.maxLeaves) return problems.clear('descriptorsShort');
    const limit = `The limit${this.limit < Infinity ? ` of ${this.limit}` : ''} on open files`;
    problems.raise({
      kind: 'descriptorsShort',
      what: isShort
        ? `${limit} has been reached, and connections are turned away.`
        : `${limit} leaves room for ${this.leafSlots} leaves, and max-leaves is ${settings.maxLeaves}.`,
      remedy: "Raise it with ulimit -n, systemd's LimitNOFILE or the container's --ulimit nofile, or lower max-leaves.",
    });
  }
}

/** Only Linux says. `prlimit` can change it while the node runs. */
function systemLimit(): number {
  const soft = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
  return soft ? Number(soft) : Infinity;
}

function countOpen(): number {
  try {
    return readdirSync('/proc/self/fd').length;
  } catch {
    return 0;
  }
}
