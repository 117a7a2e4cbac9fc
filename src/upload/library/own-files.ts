import { fstatSync } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type Facts, factsOf } from './facts.js';
import { stepsWithin } from './shares.js';

/** The node replaces its files whole, and the system gives the old inode to any new file. The time tells them apart. */
const versionOf = ({ kind, inode, stamp }: Facts): string =>
  kind === 'file' ? `${inode}:${stamp.split(':', 2)[1]}` : inode;

function outputInodes(): string[] {
  return [1, 2].flatMap((descriptor) => {
    try {
      return factsOf(fstatSync(descriptor, { bigint: true })).inode;
    } catch {
      return [];
    }
  });
}

/** Knows the data folder and the log under any name that a link or a second mount gives them. */
export class OwnFiles {
  private readonly output = new Set(outputInodes());
  private paths: string[] = [];
  private versions = new Set<string>();

  constructor(private readonly dataDir: string | undefined) {}

  /** Never rejects. */
  async refresh(): Promise<void> {
    const { dataDir } = this;
    if (dataDir === undefined) return;
    const folder = await realpath(dataDir).catch(() => resolve(dataDir));
    const [paths, versions] = [[folder], new Set<string>()];
    for (const name of ['', ...(await readdir(folder).catch(() => []))]) {
      const path = await realpath(join(folder, name)).catch(() => folder);
      if (!stepsWithin(folder, path)) paths.push(path, `${path}.tmp`);
      await stat(path, { bigint: true }).then(
        (stats) => versions.add(versionOf(factsOf(stats))),
        () => undefined,
      );
    }
    [this.paths, this.versions] = [paths, versions];
  }

  isInDataFolder(realPath: string): boolean {
    return this.paths.some((path) => stepsWithin(path, realPath));
  }

  reasonToSkip(realPath: string, facts: Facts): 'dataFolder' | 'ownFile' | undefined {
    if (this.isInDataFolder(realPath) || this.versions.has(versionOf(facts))) return 'dataFolder';
    return this.output.has(facts.inode) ? 'ownFile' : undefined;
  }
}
