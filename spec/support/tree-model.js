/**
 * The contract of the tree, written as naively as possible: arrays, recursion and no sharing of state.
 * An ending is `{ code, cause }`, and two contexts have one error exactly when they have one ending.
 */
export class ModelContext {
  children = [];
  ended;
  drained;
  deadline;

  /** `kind` is 'plain', 'ignoreDrain', 'untilDrain' or 'endless'. */
  constructor(kind, parent) {
    this.kind = kind;
    this.deadline = parent?.deadline;
    if (parent && parent.kind !== 'endless') parent.children.push(this);
    if (parent?.drained) this.inheritDrain(parent.drained);
    if (parent?.ended) this.end(parent.ended);
  }

  get untilDrain() {
    if (this.kind === 'endless' || this.kind === 'untilDrain') return this;
    return (this.view ??= new ModelContext('untilDrain', this));
  }

  get liveDescendants() {
    const live = this.children.filter(({ ended }) => !ended);
    return live.reduce((sum, child) => sum + child.liveDescendants + (child.kind === 'untilDrain' ? 0 : 1), 0);
  }

  inheritDrain(ending) {
    if (this.kind === 'untilDrain') this.end(ending);
    else if (this.kind === 'plain') this.drain(ending);
  }

  drain(ending) {
    if (this.drained) return;
    this.drained = ending;
    for (const child of this.children) child.inheritDrain(ending);
  }

  end(ending) {
    if (this.ended) return;
    this.ended = ending;
    this.drained ??= ending;
    for (const child of this.children) child.end(ending);
  }
}
