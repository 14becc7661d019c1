// An ESLint rule. The published ones pass over `import type`, and types make cycles as easily as values do.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';

const resolve = (from, specifier) => `${path.resolve(path.dirname(from), specifier)}.ts`;

function importsOf(file) {
  if (!fs.existsSync(file)) return [];
  const specifiers = ts
    .preProcessFile(fs.readFileSync(file, 'utf8'))
    .importedFiles.map(({ fileName }) => fileName);
  return specifiers.filter((name) => name.startsWith('.')).map((name) => resolve(file, name));
}

/** The files that lead from `file` to `goal`, or undefined. */
function route(file, goal, seen) {
  if (file === goal) return [file];
  if (seen.has(file)) return undefined;
  seen.add(file);
  for (const next of importsOf(file)) {
    const rest = route(next, goal, seen);
    if (rest) return [file, ...rest];
  }
  return undefined;
}

export const noImportCycle = {
  create(context) {
    const seen = new Set();
    return {
      'ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration'({ source }) {
        if (!source?.value.startsWith('.')) return;
        const files = route(resolve(context.filename, source.value), context.filename, seen);
        const names = files?.map((file) => path.basename(file));
        if (names)
          context.report({ node: source, message: `This import makes a cycle: ${names.join(' > ')}` });
      },
    };
  },
};
