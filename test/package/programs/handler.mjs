// Throwing is how it tells the application's thread what it saw.
export default function handle({ data }) {
  throw new Error(`sample ${data.seq}, ${process.permission ? 'confined' : 'free'}`);
}
