import { startCliNode } from '../../support/cli.js';
import { startNode } from '../../support/node.js';
import { until } from '../../support/wait.js';

/** `osqh run` with a share, once that is hashed. */
export async function startSharingNode({ share, dataDir }, flags: string[] = [], options = {}) {
  const node = await startCliNode(['--share', share, ...flags], { dataDir, ...options });
  await until(() => node.logs().some(({ msg }) => msg === 'sharing files'), 'the share to be hashed');
  return node;
}

/** The same within this process, which costs far less. */
export async function shareInProcess({ share }, settings = {}) {
  const node = await startNode({ share: [share], ...settings });
  await node.sharing.rescan();
  return node;
}
