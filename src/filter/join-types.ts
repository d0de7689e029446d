// When a join may move a value from one type to another unchanged.
import { allMembers, resolve, type TypeNode } from '../types/model.js';
import { carrierOf } from '../types/carriers.js';

function sameNames(a: readonly { name: string }[], b: readonly { name: string }[]): boolean {
  return a.length === b.length && a.every(({ name }, index) => name === b[index].name);
}

/** Whether every value of `source` is, as it stands, a value of `target`. Type names do not matter. */
export function holds(target: TypeNode, source: TypeNode, { ignoreBounds = false } = {}): boolean {
  // A pair that is met again is taken to hold, which ends the walk through a recursive type.
  const met = new Map<TypeNode, Set<TypeNode>>();
  const visit = (targetNode: TypeNode, sourceNode: TypeNode): boolean => {
    const to = resolve(targetNode);
    const from = resolve(sourceNode);
    if (to === from || met.get(to)?.has(from)) return true;
    if (to.kind !== from.kind) return false;
    const [wants, has] = [carrierOf(to), carrierOf(from)];
    if (wants || has) return wants?.builder === has?.builder && wants?.schema === has?.schema;
    met.set(to, (met.get(to) ?? new Set<TypeNode>()).add(from));
    if ('bound' in to && !ignoreBounds) {
      if (((from as typeof to).bound || Infinity) > (to.bound || Infinity)) return false;
    }
    switch (to.kind) {
      case 'enum':
        return (from as typeof to).literals.every((a) =>
          to.literals.some((b) => a.name === b.name && a.value === b.value && a.sample === b.sample),
        );
      case 'bitmask':
        return sameNames(to.flags, (from as typeof to).flags);
      case 'bitset': {
        const { fields } = from as typeof to;
        return (
          sameNames(to.fields, fields) &&
          to.fields.every(({ holder, bits }, at) => holder === fields[at].holder && bits >= fields[at].bits)
        );
      }
      case 'sequence':
        return visit(to.element, (from as typeof to).element);
      case 'array':
        return (
          String(to.dimensions) === String((from as typeof to).dimensions) &&
          visit(to.element, (from as typeof to).element)
        );
      case 'map':
        return visit(to.key, (from as typeof to).key) && visit(to.element, (from as typeof to).element);
      case 'struct': {
        const [wanted, given] = [allMembers(to), allMembers(from as typeof to)];
        return (
          !to.tuple === !(from as typeof to).tuple &&
          sameNames(wanted, given) &&
          wanted.every(
            ({ optional, type }, at) => (optional || !given[at].optional) && visit(type, given[at].type),
          )
        );
      }
      case 'union': {
        const { cases, discriminator } = from as typeof to;
        return (
          visit(to.discriminator, discriminator) &&
          sameNames(to.cases, cases) &&
          to.cases.every(
            ({ labels, isDefault, type }, at) =>
              String(labels) === String(cases[at].labels) &&
              isDefault === cases[at].isDefault &&
              visit(type, cases[at].type),
          )
        );
      }
      default:
        return true;
    }
  };
  return visit(target, source);
}
