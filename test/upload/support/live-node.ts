import { startCliNode } from '../../support/cli.js';
import { until } from '../../support/wait.js';

/** `osqh run` with a share, once that is hashed. */
export async function startSharingNode({ share, dataDir }, flags: string[] = [], options = {}) {
  const node = await startCliNode(['--share', share, ...flags], { dataDir, ...options });
  await until(() => node.logs().some(({ msg }) => msg === 'sharing files'), 'the share to be hashed');
  return node;
}
