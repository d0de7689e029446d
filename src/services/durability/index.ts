// Makes the service known to the writers that need it.
import { provideKeeper } from '../../dcps/publication/keeping.js';

provideKeeper(async () => (await import('./service.js')).DurabilityService);
