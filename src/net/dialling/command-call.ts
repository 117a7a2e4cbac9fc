// How a command that lives for seconds calls an ultrapeer without earning the user's address a ban.
import type { Clock } from '../../base/clock.js';
import { errorMessage, UserError } from '../../base/errors.js';
import { silentLog } from '../../base/log.js';
import type { PeerInfo } from '../../routing/peer.js';
import { type Endpoint, formatHostPort, type HostPort } from '../../wire/address.js';
import { CallStore } from '../files/call-store.js';
import { Refusal } from '../handshake/refusal.js';
import { bansNobody, CALL_WINDOW_MS, CallPacer, TooSoon } from './call-pacer.js';
import { dialAddresses, type Dialled, unlessAborted } from './dial.js';
import { resolveAll } from './resolve.js';

/** Another command may take its call back, when it finds that the host bans nobody. */
const LOOK_AGAIN_MS = 500;
const USE_LOCAL_NODE = 'A node of your own keeps its link, and takes any number of searches: osqh run --connect';

export interface CallOptions {
  clock: Clock;
  /** Where the calls are counted. Without one, nothing is remembered. */
  dataDir?: string | undefined;
  /** A longer wait is refused, with its reason. */
  maxWaitMs?: number;
  /** Gets a few sentences for the user, once, if the call has to wait. */
  onWait?: (why: string) => void;
  signal?: AbortSignal | undefined;
}

/** A connection to the address that answered, counted as a call. */
export interface PlacedCall extends Endpoint {
  socket: Dialled['socket'];
  /** Passes the handshake on, and remembers what it shows of the host. */
  follow: <T extends { info: PeerInfo }>(handshake: Promise<T>) => Promise<T>;
}

/** Rejects with a `UserError`, whose cause is the system's error if there was one. */
export async function placeCall(host: HostPort, options: CallOptions): Promise<PlacedCall> {
  const { clock, dataDir, signal, maxWaitMs = CALL_WINDOW_MS + 1000 } = options;
  const pacer = new CallPacer(clock);
  const store = dataDir === undefined ? undefined : new CallStore(dataDir, pacer, silentLog);
  const sync = async <T>(decide: () => T): Promise<T> => (store ? store.sync(decide) : decide());
  const name = formatHostPort(host);

  async function call(addresses: Endpoint[]): Promise<PlacedCall> {
    const { socket, target } = await dialAddresses(await sync(() => pacer.callable(addresses)), { clock, signal });
    const uncount = await sync(() => pacer.take('link', target)).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
    const follow: PlacedCall['follow'] = async (handshake) => {
      const established = await handshake.catch(async (error: unknown) => {
        if (error instanceof Refusal && error.retryAfterMs > 0)
          await sync(() => pacer.rest(target.ip, error.retryAfterMs));
        throw error;
      });
      if (bansNobody(established.info.userAgent)) void sync(uncount);
      return established;
    };
    return { ...target, socket, follow };
  }

  try {
    const addresses = await unlessAborted(resolveAll(host, { prefer: 4 }), signal);
    for (let looks = 0; ; looks++) {
      try {
        return await call(addresses);
      } catch (error) {
        if (!(error instanceof TooSoon)) throw error;
        if (error.waitMs > maxWaitMs && looks > 0) throw error;
        if (looks === 1) options.onWait?.(`Waiting ${error.wait}: ${error.why}. ${USE_LOCAL_NODE} ${name}`);
        const pause = new Promise<void>((resolve) => clock.after(Math.min(error.waitMs, LOOK_AGAIN_MS), resolve));
        await unlessAborted(pause, signal);
      }
    }
  } catch (error) {
    if (error instanceof TooSoon) throw new UserError(`${error.message}. ${USE_LOCAL_NODE} ${name}`);
    throw new UserError(`cannot join ${name} as a leaf: ${errorMessage(error)}`, { cause: error });
  }
}
