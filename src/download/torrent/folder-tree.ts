import { Malformed } from '../../wire/malformed.js';
import { MAX_STEP_BYTES, numberedName, safeName, type DiskRules } from '../names.js';

/** A step of a path in a torrent. Two steps are the same one only if they have the same `key`. */
export interface Step {
  key: string;
  text: string;
}

const MAX_LINK_HOPS = 16;

export class TreeNode {
  /** Safe, and unlike that of any other in its folder. */
  name: string;
  /** Only a folder has them. */
  children: Map<string, TreeNode> | undefined;
  /** Only a link has it. It is empty if the torrent does not say where the link leads. */
  leadsTo: readonly Step[] | undefined;

  constructor(
    readonly parent: TreeNode | undefined,
    readonly text: string,
    disk: DiskRules,
  ) {
    this.name = safeName(text, MAX_STEP_BYTES, disk);
  }

  get path(): string[] {
    return this.parent ? [...this.parent.path, this.name] : [];
  }
}

/** Gives each file of a torrent a place of its own, even where cleaning or cutting makes two names alike. */
export class FolderTree {
  private readonly root: TreeNode;

  constructor(private readonly disk: DiskRules) {
    this.root = new TreeNode(undefined, '', disk);
  }

  /** Throws `Malformed` if the torrent itself has used the path before. */
  add(steps: readonly Step[]): TreeNode {
    let node = this.root;
    for (const [index, { key, text }] of steps.entries()) {
      const children = (node.children ??= new Map<string, TreeNode>());
      const known = children.get(key);
      if (known && (!known.children || index === steps.length - 1)) {
        throw new Malformed(`it uses the name ${known.path.join('/')} twice`);
      }
      node = known ?? new TreeNode(node, text, this.disk);
      children.set(key, node);
    }
    return node;
  }

  /** Call once every path is added. */
  numberClashes(folder = this.root): void {
    const nodes = [...(folder.children?.values() ?? [])];
    const folded = (name: string): string => (this.disk.folds ? name.normalize().toLowerCase().toUpperCase() : name);
    const owners = new Map<string, TreeNode>();
    // A name that needed no change has the first claim.
    for (const isUnchanged of [true, false]) {
      for (const node of nodes) {
        if ((node.name === node.text) === isUnchanged && !owners.has(folded(node.name)))
          owners.set(folded(node.name), node);
      }
    }
    const lastNumbers = new Map<string, number>();
    for (const node of nodes) {
      const wanted = node.name;
      while ((owners.get(folded(node.name)) ?? node) !== node) {
        const number = (lastNumbers.get(wanted) ?? 1) + 1;
        lastNumbers.set(wanted, number);
        node.name = numberedName(wanted, number, node.children !== undefined);
      }
      if (node.name !== wanted) owners.set(folded(node.name), node);
      if (node.children) this.numberClashes(node);
    }
  }

  /** The file or folder at which a link ends, through any other links. Undefined if that is not in the torrent. */
  targetOf(link: TreeNode, hops = { left: MAX_LINK_HOPS }): TreeNode | undefined {
    if (!link.leadsTo?.length || hops.left-- <= 0) return undefined;
    const walkFrom = (start: TreeNode | undefined): TreeNode | undefined =>
      link.leadsTo!.reduce((node, { key }) => {
        const next = key === '..' ? node?.parent : node?.children?.get(key);
        return next?.leadsTo ? this.targetOf(next, hops) : next;
      }, start);
    // BEP 47 starts the path at the top of the torrent. Some makers start it at the link's own folder.
    return walkFrom(this.root) ?? walkFrom(link.parent);
  }
}
