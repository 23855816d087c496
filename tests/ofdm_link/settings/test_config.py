import pytest

from blindlink import InputError
from ofdm_link.settings.config import load_config

TEXT = """# Empfänger
version = 1
[[streams]]
id = "a"
waveform = { name = "hiperlan2", constellation = "16qam" }
estimator = "training"
channel = { taps = [{ delay_ns = 0 }, { delay_ns = 120, power_db = -3 }], snr_db = 12 }
"""


def load(tmp_path, content):
    path = tmp_path / "link.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_way_of_saving_works(tmp_path, encoding, newline):
    (stream,) = load(tmp_path, TEXT.replace("\n", newline).encode(encoding)).streams
    assert (stream.waveform.constellation, stream.estimator.name, stream.channel.snr_db) == ("16qam", "training", 12)
    assert (stream.channel.profile, stream.channel.taps[1].delay_ns) == ("custom", 120)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("snr_db", "snr"), r"streams.0.channel: unknown key 'snr' \(did you mean 'snr_db'"),
        (TEXT.replace("= 12 ", "= 999 "), "streams.0.channel.snr_db: must be -60 to 200 or null, not 999"),
        (TEXT.replace("version = 1", "version = 2"), "version 2 is not known"),
        (TEXT + '[[streams]]\nid = "a"', "'a' is used twice"),
        (TEXT + "id =", "not valid TOML"),
        ('[receiver]\ninput = "tcp://127.0.0.1:1"', "receiver.input: .* bind:tcp"),
        ("#" * 2**20 + "\n", "limit of 1 MiB"),
        ("".join(f'[[streams]]\nid = "s{n}"\n' for n in range(257)), "at most 256"),
        (
            '[[streams]]\nid = "a"\nwaveform = {name = "hiperlan2", burst_symbols = 9000}\nchannel.antennas = 8',
            "16 MiB",
        ),
    ],
    ids=range(9),
)
def test_refusals_name_the_file_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"link.toml: .*{message}"):
        load(tmp_path, text)
