// The SELECT list of a join: which field of which topic fills each member of the result.
import { didYouMean, quote } from '../core/text.js';
import { copyValue } from '../types/copy.js';
import { allMembers, resolve, type StructMember, type StructNode } from '../types/model.js';
import { makerOf, makeStruct } from '../types/objects.js';
import { descend, describe, domainOf, type Field, type Scope } from './fields.js';
import { holds } from './join-types.js';
import { Program } from './program.js';
import { errorAt, type Name, type Path, type Selection, type Span, type Step } from './syntax.js';
import { carrierOf } from '../types/carriers.js';

/** A struct of the result. A member comes whole from one field, or is filled member by member. */
interface Target {
  readonly struct: StructNode;
  readonly members: Map<string, Field | Target>;
}

export class SelectList implements Scope {
  readonly names: readonly string[];
  readonly #expression: string;
  readonly #sources: Scope;
  readonly #span: Span;
  readonly #root: Target;

  constructor(expression: string, selection: Selection, result: StructNode, sources: Scope) {
    this.#expression = expression;
    this.#sources = sources;
    this.#span = { start: selection.start, end: selection.end };
    this.#root = { struct: result, members: new Map() };
    const resultNames = allMembers(result).map(({ name }) => name);
    const columns =
      selection.columns ??
      resultNames
        .filter((name) => sources.names.includes(name))
        .map((name) => ({
          source: { kind: 'path', steps: [{ name, ...this.#span }], ...this.#span } as Path,
          target: undefined,
        }));
    for (const { source, target } of columns) {
      // Without AS, `pose.x` fills `pose.x` if the result has a `pose`, and otherwise `x`.
      const [head] = source.steps;
      const samePath = 'name' in head && resultNames.includes(head.name);
      this.#assign(
        this.#root,
        target?.steps ?? (samePath ? source.steps : source.steps.slice(-1)),
        sources.field(source),
      );
    }
    this.names = [...this.#root.members.keys(), ...sources.names];
  }

  #assign(target: Target, [step, ...rest]: readonly Step[], field: Field): void {
    const refuse = (problem: string): Error => errorAt(this.#expression, step, problem);
    if (!('name' in step))
      throw refuse('An element cannot be filled alone. Name a member of the result with AS.');
    const members = allMembers(target.struct);
    const member = members.find(({ name }) => name === step.name);
    const label = `${quote(step.name)} of the result`;
    if (!member) {
      const hint =
        didYouMean(
          step.name,
          members.map(({ name }) => name),
        ) || ' Name one with AS.';
      throw refuse(`There is no member ${quote(step.name)} in ${describe(target.struct)}.${hint}`);
    }
    const earlier = target.members.get(member.name);
    if (earlier && (rest.length === 0 || !('struct' in earlier)))
      throw refuse(`Member ${label} is filled twice.`);
    if (rest.length > 0) {
      const struct = resolve(member.type);
      if (struct.kind !== 'struct' || carrierOf(struct))
        throw refuse(`Member ${label} is not a struct, so it must be filled whole.`);
      const inner = (earlier as Target | undefined) ?? { struct, members: new Map() };
      target.members.set(member.name, inner);
      return this.#assign(inner, rest, field);
    }
    if (!holds(member.type, field.type)) {
      throw refuse(
        `Member ${label} is ${describe(member.type)}, which cannot hold ${describe(field.type)}. Give them the same type.`,
      );
    }
    if (field.optional && !member.optional)
      throw refuse(`The source of member ${label} can be absent. Make the member optional.`);
    target.members.set(member.name, field);
  }

  /** WHERE sees the members of the result, and behind them every field of the topics. */
  field(path: Path): Field {
    let found: Field | Target | undefined = this.#root;
    let depth = 0;
    while (found && 'struct' in found) {
      const step: Step | undefined = path.steps[depth++];
      found = step && 'name' in step ? found.members.get(step.name) : undefined;
    }
    if (found) return descend(this.#expression, found, path.steps.slice(depth));
    const head = path.steps[0] as Name;
    if (!('name' in head) || this.#sources.names.includes(head.name)) return this.#sources.field(path);
    throw errorAt(
      this.#expression,
      path,
      depth > 1
        ? 'This is not a field that SELECT fills. Name one that it does.'
        : `Neither the result nor a topic has a field ${quote(head.name)}.${didYouMean(head.name, this.names)}`,
    );
  }

  /** The function from one sample per topic to the joined sample. */
  compile(): (parts: readonly unknown[]) => unknown {
    const program = new Program();
    const memberSource = (target: Target, { name, optional, type }: StructMember): string => {
      const filler = target.members.get(name);
      if (filler === undefined) {
        if (optional) return 'undefined';
        throw errorAt(
          this.#expression,
          this.#span,
          `Nothing fills member ${quote(name)} of ${describe(target.struct)}. Select a field AS it, or make it optional.`,
        );
      }
      if ('struct' in filler) return structSource(filler);
      const source = filler.read(program, 's');
      if (domainOf(type)) return source;
      // A copy, so that an application that changes a joined sample cannot change the join's own.
      return program.call((value: unknown) => (value === undefined ? value : copyValue(type, value)), source);
    };
    const structSource = (target: Target): string => {
      const { struct } = target;
      const members = allMembers(struct);
      const values = members.map((member) => memberSource(target, member));
      if (struct.tuple || makerOf(struct) || members.some(({ optional }) => optional)) {
        return program.call(makeStruct, program.constant(struct), `[${values.join(', ')}]`);
      }
      return `{ ${members.map(({ name }, at) => `[${JSON.stringify(name)}]: ${values[at]}`).join(', ')} }`;
    };
    return program.build(`(s) => (${structSource(this.#root)})`);
  }
}
