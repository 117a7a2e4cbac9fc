import { randomBytes } from 'node:crypto';
import { startNode } from '../../support/node.js';
import { until } from '../../support/wait.js';
import { makeFolders } from '../../upload/support/sharing-rig.js';

const COPIED = randomBytes(2000);
/** Enough for many hits, with two copies of one file. */
export const LISTED = {
  ...Object.fromEntries(Array.from({ length: 250 }, (_, n) => [`étude ${n}.ogg`, randomBytes(1000 + n)])),
  'nocturne.ogg': COPIED,
  'nocturne (1).ogg': COPIED,
};
/** gtk-gnutella bans a host that offers it this. */
const LIKE_SPAM = 'jingle.wma';

export async function startBrowsedNode(host: string) {
  const files = { ...LISTED, [LIKE_SPAM]: randomBytes(50_000) };
  const node = await startNode({ host, port: 6346, share: [makeFolders(files).share] });
  await until(() => node.sharing!.stats().files === Object.keys(files).length);
  return node;
}
