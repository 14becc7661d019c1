import type { AnyFunction } from './wrapper';

export type MakeWrapper = (original: AnyFunction, slot: Slot) => AnyFunction;

/** A method that can be wrapped and unwrapped any number of times without layers piling up. */
export class Slot {
  /** A wrapper that someone still holds passes calls straight through while this is false. */
  isActive = false;
  #original: AnyFunction | undefined;
  #wrapper: AnyFunction | undefined;
  #descriptor: PropertyDescriptor | undefined;

  constructor(
    private readonly target: object,
    private readonly key: PropertyKey,
    private readonly wrap: MakeWrapper,
  ) {}

  current(): unknown {
    return Reflect.get(this.target, this.key);
  }

  /** False when there is no such method, or it cannot be replaced. */
  install(): boolean {
    const current = this.current();
    if (typeof current !== 'function') return false;
    if (current === this.#wrapper) this.isActive = true;
    if (this.isActive) return true;
    // Whatever took our place may not call us, so it is wrapped in turn. Nested calls count once anyway.
    if (current !== this.#original || !this.#wrapper) {
      this.#original = current as AnyFunction;
      this.#wrapper = this.wrap(this.#original, this);
    }
    disguise(this.#wrapper, this.#original);
    this.#descriptor = Reflect.getOwnPropertyDescriptor(this.target, this.key);
    const { enumerable = false, configurable = true, writable = true } = this.#descriptor ?? {};
    const replacement = { value: this.#wrapper, enumerable, configurable, writable };
    this.isActive = Reflect.defineProperty(this.target, this.key, replacement);
    return this.isActive;
  }

  remove(): void {
    if (!this.isActive) return;
    this.isActive = false;
    // Someone else has wrapped on top, and would be lost.
    if (this.current() !== this.#wrapper) return;
    if (this.#descriptor) Reflect.defineProperty(this.target, this.key, this.#descriptor);
    else Reflect.deleteProperty(this.target, this.key);
  }
}

function disguise(wrapper: AnyFunction, original: AnyFunction): void {
  for (const key of Reflect.ownKeys(original)) {
    Reflect.defineProperty(
      wrapper,
      key,
      Reflect.getOwnPropertyDescriptor(original, key) as PropertyDescriptor,
    );
  }
}

/** Slots that are installed and removed together, and remembered for the next time. */
export class SlotSet {
  readonly #known = new WeakMap<object, Map<PropertyKey, Slot>>();
  readonly #installed = new Set<Slot>();

  get isEmpty(): boolean {
    return this.#installed.size === 0;
  }

  install(target: object, key: PropertyKey, wrap: MakeWrapper): void {
    const slots = this.#known.get(target) ?? new Map<PropertyKey, Slot>();
    const slot = slots.get(key) ?? new Slot(target, key, wrap);
    this.#known.set(target, slots.set(key, slot));
    if (slot.install()) this.#installed.add(slot);
  }

  removeAll(): void {
    for (const slot of this.#installed) slot.remove();
    this.#installed.clear();
  }
}
