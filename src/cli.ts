// The package's `bin`.
import { main } from './command/main';

await main(process.argv.slice(2));
