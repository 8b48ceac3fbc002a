/** What a list needs in each of its items. */
export interface Linked<Item> {
  older: Item | undefined;
  newer: Item | undefined;
}

/**
 * For items that come and go with each request. A Set or a Map that is in constant use leaves its outgrown tables in V8's
 * old generation, from where they keep removed items through several collections.
 */
export class LinkedList<Item extends Linked<Item>> {
  oldest: Item | undefined;
  #newest: Item | undefined;

  add(item: Item): void {
    item.older = this.#newest;
    if (this.#newest) this.#newest.newer = item;
    else this.oldest = item;
    this.#newest = item;
  }

  /** `item` must be in this list. */
  remove(item: Item): void {
    const { older, newer } = item;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    item.older = undefined;
    item.newer = undefined;
  }

  /** Oldest first. */
  all(): Item[] {
    const all: Item[] = [];
    for (let item = this.oldest; item; item = item.newer) all.push(item);
    return all;
  }
}
