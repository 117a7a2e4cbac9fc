import { lstatSync, mkdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../base/errors.js';

/** Undefined with no `HOME` and no passwd entry, as in a container or under systemd's `DynamicUser`. */
export function homeFolder(): string | undefined {
  try {
    return homedir();
  } catch {
    return undefined;
  }
}

export async function defaultDataFolder(env: NodeJS.ProcessEnv, warn: (warning: string) => void): Promise<string> {
  if (homeFolder() !== undefined) {
    // Importing it throws when there is no home.
    const { default: envPaths } = await import('env-paths');
    const paths = envPaths('osqh', { suffix: '' });
    // env-paths calls the XDG state directory `log`. The other two platforms keep state with their data.
    return process.platform === 'darwin' || process.platform === 'win32' ? paths.data : paths.log;
  }
  if (env.XDG_STATE_HOME) return join(env.XDG_STATE_HOME, 'osqh');
  // systemd names a unit's `StateDirectory` here.
  if (env.STATE_DIRECTORY) return env.STATE_DIRECTORY.split(':')[0]!;
  const folder = ownTemporaryFolder();
  warn(`there is no home folder, so the node's state is in ${folder} and may not last; choose a --data-dir`);
  return folder;
}

/** Its name is fixed so that `osqh console` finds it, which means that another user could have made it first. */
function ownTemporaryFolder(): string {
  const uid = process.getuid?.();
  const folder = join(tmpdir(), `osqh-${uid ?? 'state'}`);
  try {
    mkdirSync(folder, { mode: 0o700 });
  } catch {
    // It is there already, or the disk is read-only and the node will run from memory.
  }
  const found = lstatSync(folder, { throwIfNoEntry: false });
  if (found && uid !== undefined && !(found.isDirectory() && found.uid === uid)) {
    throw new UsageError(`there is no home folder, and ${folder} is not this user's; choose a --data-dir`);
  }
  return folder;
}
