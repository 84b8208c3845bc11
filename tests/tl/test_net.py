"""The forms that gene sets come in, and the names by which their genes are found."""

import gzip

import numpy as np
import pandas as pd
import pytest

import ulvpy
from studies import assert_same, make_study, quiet, run
from ulvpy import get, tl

SETS = {
    "response to TNF-α, early": [f"g{i}" for i in range(0, 20, 2)],
    "response to stress": [f"g{i}" for i in range(1, 20, 2)],
    "Größe": [f"g{i}" for i in range(30, 50)],
}
GMT = "".join("\t".join([name, "a description", *genes]) + "\n" for name, genes in SETS.items())
UPPER = {name: [gene.upper() for gene in genes] for name, genes in SETS.items()}


@pytest.fixture(scope="module")
def original():
    adata = make_study(genes=60, changed=20)
    adata.var["symbol"] = adata.var_names.str.upper()
    run(adata, mask_var=np.arange(60) < 55)
    return adata


@pytest.fixture
def tested(original):
    return original.copy()


@pytest.fixture(scope="module")
def expected(original):
    return tl.rank_gene_sets(original.copy(), SETS)


def from_file(adata, folder, content):
    (folder / "sets.gmt").write_bytes(content)
    return tl.rank_gene_sets(adata, folder / "sets.gmt")


class TestGmt:
    @pytest.mark.parametrize(
        "content",
        [
            pytest.param(GMT.encode(), id="plain"),
            pytest.param(gzip.compress(GMT.encode()), id="gzipped"),
            pytest.param(GMT.replace("\n", "\t\t\r\n\t\t\r\n\r\n").encode("utf-8-sig"), id="from Windows"),
            pytest.param(GMT.replace("\n", "\r").strip().encode(), id="carriage returns"),
            pytest.param(GMT.encode("utf-16"), id="UTF-16"),
            pytest.param(GMT.encode("utf-32"), id="UTF-32"),
            pytest.param(GMT.encode("utf-8-sig") * 2, id="joined with itself"),
            pytest.param(GMT.replace("a description", "").replace("g2\t", "g2\t g2 \t\t").encode(), id="untidy"),
            pytest.param(GMT.replace("a desc", '"5\u2028 desc').encode(), id="a stray quote"),
            pytest.param(GMT.replace("response to TNF-α, early", '"response to TNF-α, early"').encode(), id="quoted"),
        ],
    )
    def test_a_file_is_read_whole(self, tested, expected, tmp_path, content):
        assert_same(from_file(tested, tmp_path, content), expected)

    def test_a_path_may_be_text_and_the_file_in_the_encoding_of_windows(self, tested, expected, tmp_path):
        (tmp_path / "sets.txt").write_bytes(GMT.replace("α", "–").encode("cp1252"))
        rows = tl.rank_gene_sets(tested, str(tmp_path / "sets.txt"))
        assert_same(rows, expected.assign(source=expected["source"].str.replace("α", "–")))

    def test_different_sets_under_one_name_are_not_merged(self, tested, tmp_path):
        with pytest.warns(ulvpy.ULVWarning, match="different sets under one name: 'Größe'"):
            rows = from_file(tested, tmp_path, f"{GMT}Größe\t\tg1\tg2\n".encode())
        assert rows.set_index("source")["n_genes"][["Größe", "Größe (line 4)"]].tolist() == [20, 2]

    def test_a_file_without_descriptions_draws_a_warning(self, tested, tmp_path):
        with pytest.warns(ulvpy.ULVWarning, match="descriptions .* are names of genes, such as 'g0'"):
            from_file(tested, tmp_path, GMT.replace("a description\t", "").encode())

    @pytest.mark.parametrize(
        ("content", "match"),
        [
            (f"{GMT}\nlast set g1 g2".encode(), "Line 5 .* has no tab"),
            (b"\t\tg1\tg2", "Line 1 .* has no name"),
            (b"source\ttarget\na\tg1\n", "no set with genes"),
            (gzip.compress(GMT.encode())[:-20], "damaged or incomplete"),
            (GMT.encode("utf-16")[:-1], "damaged or incomplete"),
            (GMT.encode("utf-16-le"), "save it as UTF-8"),
        ],
        ids=["spaces", "no name", "a table", "cut gzip", "cut UTF-16", "unmarked UTF-16"],
    )
    def test_a_file_that_cannot_be_read(self, tested, tmp_path, content, match):
        with pytest.raises(ValueError, match=match):
            from_file(tested, tmp_path, content)

    def test_a_library_name_is_no_path(self, tested):
        with pytest.raises(FileNotFoundError, match="path of a GMT file, and 'hallmark' does not exist"):
            tl.rank_gene_sets(tested, "hallmark")


class TestTables:
    def test_an_empty_set_gets_an_untested_row_in_every_form(self, tested, expected, tmp_path):
        sets = {"empty": [], **SETS}
        table = pd.DataFrame({"source": list(sets), "target": list(sets.values())})
        found = [tl.rank_gene_sets(tested, net) for net in (sets, table, table.explode("target"))]
        for rows in (*found, from_file(tested, tmp_path, f"empty\tnothing\n{GMT}".encode())):
            assert_same(rows[:3], expected)
            assert rows.loc[3, ["source", "n_genes", "direction"]].tolist() == ["empty", 0, ""]
            assert rows.loc[3, ["effect", "pvals", "pvals_adj"]].isna().all()

    def test_cells_may_hold_any_kind_of_list_with_one_weight_or_several(self, tested, expected):
        cells = [kind(genes) for kind, genes in zip((tuple, np.array, set), SETS.values(), strict=True)]
        assert_same(
            tl.rank_gene_sets(tested, pd.DataFrame({"source": list(SETS), "target": cells, "weight": 2})), expected
        )
        genes, signs = list(tested.var_names[:20]), [1, -1] * 10
        assert_same(
            tl.rank_gene_sets(tested, pd.DataFrame({"source": ["a"], "target": [genes], "weight": [signs]})),
            tl.rank_gene_sets(tested, pd.DataFrame({"source": "a", "target": genes, "weight": signs})),
        )

    @pytest.mark.parametrize(
        ("columns", "match"),
        [
            ({"target": [["g1", "g2"]], "weight": [[1]]}, "as many weights as targets"),
            ({"target": [{"g1", "g2"}], "weight": [[1, -1]]}, "has no order"),
            ({"target": [[("g1", 1.0)]]}, "flat list"),
            ({"target": [{"g1": -1}]}, "Weights go in a column"),
            ({"target": [["g1", None]]}, "without a source or a target"),
            ({"source": [["a", "b"]], "target": ["g1"]}, "name of one set"),
        ],
    )
    def test_cells_that_cannot_be_read(self, tested, columns, match):
        with pytest.raises((TypeError, ValueError), match=match):
            tl.rank_gene_sets(tested, pd.DataFrame({"source": ["a"]} | columns))


class TestNames:
    def test_names_in_another_letter_case_are_pointed_out_however_many_match(self, tested):
        with pytest.warns(ulvpy.ULVWarning, match="Only 20 of the 40 .* letter case .* 'G0' does from 'g0'"):
            tl.rank_gene_sets(tested, UPPER | {"Größe": SETS["Größe"]})
        with pytest.raises(ValueError, match=r"No set has 5.*letter case"):
            tl.rank_gene_sets(tested, UPPER | {"by chance": ["g50"]})
        with pytest.raises(ValueError, match=r"No gene of net.*letter case"):
            tl.rank_gene_sets(tested, UPPER)

    def test_old_and_new_names_are_found_after_var_names_were_replaced(self, tested, expected):
        tested.var_names = list(tested.var["symbol"])
        assert_same(tl.rank_gene_sets(tested, SETS), expected)
        in_new_names = expected.assign(leading_genes=expected["leading_genes"].str.upper())
        assert_same(tl.rank_gene_sets(tested, UPPER), in_new_names)
        assert_same(tl.rank_gene_sets(tested, UPPER | {"response to stress": SETS["response to stress"]}), in_new_names)

    def test_a_new_name_that_was_another_genes_is_read_like_the_others(self, tested, expected):
        tested.var_names = ["g1", *tested.var["symbol"][1:]]
        sets = {name: ["g1" if gene == "G0" else gene for gene in genes] for name, genes in UPPER.items()}
        assert_same(tl.rank_gene_sets(tested, sets)[["n_genes", "pvals"]], expected[["n_genes", "pvals"]])

    @pytest.mark.parametrize("genes", [slice(5, None), slice(None, None, -1)], ids=["subset", "reordered"])
    def test_new_names_that_cannot_be_traced_are_refused(self, tested, expected, genes):
        tested.var_names = [*tested.var["symbol"][:10], *tested.var_names[10:]]
        changed = tested[:, genes].copy()
        with pytest.raises(ValueError, match="genes that var has and the result lacks"):
            tl.rank_gene_sets(changed, {"first": tested.var_names[:30]})
        assert_same(tl.rank_gene_sets(changed, SETS), expected)

    def test_sets_by_symbol_do_not_shrink_when_genes_are_subset(self, tested, expected):
        with_all_tested = tested[:, 54::-1].copy()
        rows = tl.rank_gene_sets(with_all_tested, UPPER, gene_symbols="symbol")
        assert_same(rows.drop(columns="leading_genes"), expected.drop(columns="leading_genes"))
        subset = tested[:, 5:].copy()
        with pytest.raises(ValueError, match=r"'symbol' is unknown for 5 tested genes.*sets would lose them"):
            tl.rank_gene_sets(subset, UPPER, gene_symbols="symbol")
        assert_same(tl.rank_gene_sets(subset, SETS), expected)

    @pytest.mark.parametrize("table", [get.rank_genes_ulv_df, get.score_matrix, get.latent_levels])
    def test_tables_say_when_names_stand_in_for_symbols(self, tested, table):
        with pytest.warns(ulvpy.ULVWarning, match="unknown for 5 tested genes.*names stand in"):
            table(tested[:, 5:], gene_symbols="symbol")

    def test_a_gene_does_not_get_the_symbol_of_its_namesake(self, tested):
        tested.var_names = ["twin", "twin", *tested.var_names[2:]]
        with quiet():
            ulvpy.tl.rank_genes_ulv(tested, "group", "subject")
        with pytest.warns(ulvpy.ULVWarning, match="unknown for 2 tested genes"):
            rows = get.rank_genes_ulv_df(tested[:, 1:], gene_symbols="symbol")
        assert list(rows["symbol"][rows["names"] == "twin"]) == ["twin", "twin"]

    def test_a_column_of_symbols_may_be_named_like_a_column_of_the_table(self, tested):
        tested.obs["type"] = np.resize(["B", "T"], tested.n_obs)
        run(tested, split_by="type")
        for table in (get.rank_genes_ulv_df, tl.compare_splits, tl.rank_genes_variability):
            plain = table(tested)
            for name in ("split", "group", "reference", "names", "pvals", "pvals_adj"):
                tested.var[name] = tested.var["symbol"]
                rows = table(tested, gene_symbols=name)
                assert list(rows.pop(f"{name}_var")) == list(plain["names"].str.upper())
                assert_same(rows, plain)
