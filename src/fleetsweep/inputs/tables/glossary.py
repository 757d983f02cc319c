"""English for the terms of headings in other scripts, many of which run without spaces."""

import re
import unicodedata

_TERMS = {
    "start": "대여 출발 시작 借車 借车 租借 起點 起点 開始 开始 出發 出发 貸出 出発",
    "end": "반납 도착 종료 還車 还车 歸還 归还 終點 终点 結束 结束 到達 到达 返却 到着 終了",
    "station": "대여소 정류장 정류소 스테이션 보관소 "
    "場站 场站 站點 站点 車站 车站 站 ステーション ポート станции станция",
    "time": "일시 시간 시각 時間 时间 時刻 时刻 日時",
    "date": "일자 날짜 日期 日付",
    "duration": "이용시간 사용시간 租借時數 時長 时长 騎乘時間 骑行时间 利用時間",
    "minutes": "분 分鐘 分钟 分",
    "seconds": "초 秒",
    "id": "번호 아이디 編號 编号 代號 代号 代碼 代码 番号 номер",
    "name": "명칭 이름 명 名稱 名称 名 название наименование",
    "address": "주소 地址 住所",
    "lat": "위도 緯度 纬度 широта",
    "lon": "경도 經度 经度 経度 долгота",
    "bike": "자전거 自行車 自行车 單車 单车 車輛 车辆 自転車 車両",
    "type": "구분 종류 類型 类型 種類 种类 種別",
    "bike type": "車種 车型",
    "distance": "거리 距離 距离",
    "rider": "이용자 회원 성별 생년 用戶 用户 會員 会员 利用者",
    "rack": "거치대 車柱 车柱",
    "capacity": "거치대수 거치대개수 總停車格 总停车位 總車位數 总车位数 ラック数",
    "available bikes": "可借車輛數 可借车辆数 可借車位數 貸出可能台数",
    "empty docks": "可還空位數 可还空位数 空位數 空位数 返却可能台数",
}
_ENGLISH = {term: english for english, terms in _TERMS.items() for term in terms.split()}
# The longest first: the Korean for a station begins with that for a rental.
_TERM = re.compile("|".join(map(re.escape, sorted(_ENGLISH, key=len, reverse=True))), re.IGNORECASE)


def in_english(heading: str) -> str:
    """Return the heading with each known term replaced by English words."""
    if heading.isascii():
        return heading
    return _TERM.sub(
        lambda term: f" {_ENGLISH.get(term[0].lower(), term[0])} ",
        unicodedata.normalize("NFKC", heading),
    )


def count_terms(text: str) -> int:
    """Count the known terms in a text, except single characters, which occur by chance."""
    return len({term for term in _TERM.findall(text) if len(term) > 1})
