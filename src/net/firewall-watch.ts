import { every, type Timer } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { Core } from '../routing/core.js';
import { firewallTrouble } from '../routing/hosts/reachability-advice.js';
import { formatEndpoint } from '../wire/address.js';

const LOOK_EVERY_MS = 1000;

/** Tells the operator when the public address changes, when the node finds itself firewalled, and when that ends. */
export function watchFirewall({ clock, reachability, ownAddress, problems, bandwidth }: Core, log: Log): Timer {
  let lastAdvice: string | undefined;
  let lastAddress: string | undefined;
  return every(clock, LOOK_EVERY_MS, () => {
    const address = ownAddress.public && formatEndpoint(ownAddress.public);
    if (address && lastAddress && address !== lastAddress) {
      log.info({ address, before: lastAddress }, 'the public address has changed');
      reachability.retestSoon();
    }
    lastAddress = address ?? lastAddress;

    const { tcp, udp } = reachability;
    // A node that rests for its quota answers no call, whatever the firewall does.
    if (bandwidth.isShut) {
      lastAdvice = undefined;
      return problems.clear('firewalled');
    }
    const trouble = firewallTrouble(reachability, ownAddress.outsidePort, ownAddress.bound.port);
    const advice = trouble && `${trouble.what} ${trouble.remedy}`;
    if (advice === lastAdvice) return;
    lastAdvice = advice;
    if (trouble) problems.raiseQuietly({ kind: 'firewalled', ...trouble });
    else problems.clear('firewalled');
    if (advice) log.warn({ tcp, udp, advice }, 'the node is firewalled');
    else log.info({ tcp, udp }, 'the node can be reached again');
  });
}
